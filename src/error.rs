//! What can go wrong.

/// Why a score or a region could not be built or computed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter of a score or of a region breaks its rule.
    #[error("{0}")]
    Parameter(String),
    /// The arguments' shapes do not fit each other.
    #[error("{0}")]
    Shape(String),
    /// A value in the data breaks its rule.
    #[error("{argument}{index:?} is {value}, but it {rule}")]
    Value {
        /// The argument that holds the value.
        argument: String,
        /// Where the first such value is.
        index: Vec<usize>,
        /// The value itself.
        value: f64,
        /// What it must be. A hint may follow, after a semicolon.
        rule: String,
    },
    /// There is not enough memory for the result.
    #[error("there is not enough memory for the result")]
    OutOfMemory,
    /// The caller asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) fn require(holds: bool, rule: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::Parameter(rule.to_owned()))
    }
}

/// `vec![value; len]`, with an error where that would abort.
pub(crate) fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(len)
        .map_err(|_| Error::OutOfMemory)?;
    values.resize(len, value);
    Ok(values)
}

/// `Vec::reserve`, likewise.
pub(crate) fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    vector.try_reserve(more).map_err(|_| Error::OutOfMemory)
}

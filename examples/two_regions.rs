//! Two forecasts with nearly the same squared error, of which each is better in one region.
//!
//! Run it with `cargo run --example two_regions`.

use tailscore::{Error, Regions, Score};

fn main() -> Result<(), Error> {
    let obs = [2.0, 5.0, 7.0, 14.0, 18.0, 25.0];
    let systems = [
        ("good when low", [2.5, 4.5, 7.0, 11.0, 21.0, 22.0]),
        ("good when high", [5.0, 2.0, 4.0, 14.5, 18.0, 24.0]),
    ];
    let regions = Regions::rectangular(&[10.0])?;
    println!("{:16}{:>8}{:>8}", "", "< 10", "≥ 10");
    for (name, fcst) in systems {
        let parts = Score::squared_error().mean(&regions, &fcst, &obs)?;
        println!("{name:16}{:8.2}{:8.2}", parts[0], parts[1]);
    }
    Ok(())
}

#!/usr/bin/env bash
# What can be checked of other platforms, and of the oldest Rust, from Linux on x86-64.
set -euo pipefail
cd "$(dirname "$0")/.."

for tool in micromamba qemu-aarch64 aarch64-linux-gnu-gcc maturin; do
    command -v "$tool" > /dev/null || {
        echo "$tool is missing. This needs micromamba, and Debian's qemu-user," \
            "gcc-aarch64-linux-gnu and libc6-dev-arm64-cross." >&2
        exit 1
    }
done

# use_rust VERSION TARGET...: conda-forge's Rust, with the standard library of each target.
plain_path=$PATH
use_rust() {
    local version=$1 prefix=$PWD/target/rust-$1 packages=("rust=$1") target
    for target in "${@:2}"; do packages+=("rust-std-$target=$version"); done
    [ -x "$prefix/bin/cargo" ] ||
        micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "${packages[@]}"
    export PATH=$prefix/bin:$plain_path CARGO_TARGET_DIR=$PWD/target/by-rust-$version
}

arm=aarch64-unknown-linux-gnu
export CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=cc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"

oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml).0
use_rust "$oldest" $arm
cargo test --quiet --locked --release --target $arm
echo "Run: the crate's tests on ARM, emulated, with Rust $oldest"

fingerprint() { cargo run --quiet --locked --release --example fingerprint "$@"; }
fingerprint > "$CARGO_TARGET_DIR/x86.txt"
fingerprint --target $arm > "$CARGO_TARGET_DIR/arm.txt"
diff "$CARGO_TARGET_DIR"/{x86,arm}.txt
echo "Run: $(wc -l < "$CARGO_TARGET_DIR/arm.txt") sets of results have the same bits on ARM and x86"

unset CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER # zig links, for an old glibc
maturin build --quiet --release --locked --target $arm --zig --compatibility manylinux2014 \
    --out "$CARGO_TARGET_DIR/wheels"
echo "Compiled only: $(basename "$CARGO_TARGET_DIR"/wheels/*.whl)"

# conda-forge has no standard library of the oldest Rust for these.
others=(x86_64-pc-windows-msvc aarch64-apple-darwin x86_64-apple-darwin)
use_rust 1.94.0 "${others[@]}"
for target in "${others[@]}"; do
    RUSTFLAGS="-D warnings" cargo check --quiet --locked --features python --target "$target"
    echo "Type-checked only: $target"
done

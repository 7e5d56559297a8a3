#!/bin/sh
# Builds the Rust library and leaves it here as libpatsrust.a.
# The argument, if any, is a target triple; otherwise CARGO_BUILD_TARGET is, if set.
set -e

PATH="$PATH:$HOME/.cargo/bin"
triple=${1:-$CARGO_BUILD_TARGET}
# A developer sets PATS_TARGET_DIR to keep the compiled crates between installs.
target=${PATS_TARGET_DIR:-$(pwd)/rust/target}
set -- --manifest-path rust/Cargo.toml --target-dir "$target" --release --lib --locked --jobs 2
if [ -n "$triple" ]; then
  set -- "$@" --target "$triple"
fi

# A release carries its crates, and must neither download nor write to $HOME.
if [ -f rust/vendor.tar.xz ]; then
  tar -xf rust/vendor.tar.xz -C rust
  mkdir -p .cargo
  printf '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "rust/vendor"\n' \
    > .cargo/config.toml
  CARGO_HOME="$(pwd)/.cargo"
  export CARGO_HOME
  set -- "$@" --offline
fi

cargo build "$@"
cp "$target/$triple/release/libpats.a" libpatsrust.a
rm -rf rust/target rust/vendor .cargo

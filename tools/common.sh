# shellcheck shell=sh
# Sourced by the commands in this folder. They work from the project's root and
# keep everything that they build under .build/, apart from the user's R library.

cd "$(dirname "$0")/.." || exit 1
build="$PWD/.build"
mkdir -p "$build/library"
export PATH="$PATH:$HOME/.cargo/bin"
export R_LIBS="$build/library${R_LIBS:+:$R_LIBS}"
export CARGO_TARGET_DIR="$build/target" PATS_TARGET_DIR="$build/target"
# The tests have accented names, which R cannot hold in the C locale.
[ "$(locale charmap 2>/dev/null)" = UTF-8 ] || export LC_ALL=C.UTF-8

# Runs a command, and shows its output only if it fails.
quietly() {
  output=$("$@" 2>&1) || {
    printf '%s\n' "$output" >&2
    exit 1
  }
}

usage() {
  echo "usage: $0 $1" >&2
  exit 2
}

# PATS_LIBRARY names a library that holds these sources, already installed.
install_pats() {
  if [ -n "${PATS_LIBRARY:-}" ]; then
    [ -d "$PATS_LIBRARY/pats/Meta" ] || {
      echo "pats is not installed in $PATS_LIBRARY." >&2
      exit 1
    }
    R_LIBS="$PATS_LIBRARY:$R_LIBS"
    return
  fi
  echo "Installing pats in .build/library (the first time takes a minute or two)" >&2
  quietly R CMD INSTALL --library="$build/library" --clean .
}

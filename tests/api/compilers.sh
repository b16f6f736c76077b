#!/usr/bin/env bash
# Programs build without a warning, and run, with gcc and with clang.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

api=$srcdir/tests/api
libraries=$PWD/libmetro/.libs
read -ra sanitizer <<<"${TEST_CFLAGS:-}"

# build_and_run COMPILER ARGUMENT...
build_and_run() {
    local compiler=$1
    shift
    command -v "$compiler" >/dev/null || tap_skip "$compiler is not installed"
    local command=("$compiler" -std=c11 -Wall -Wextra -Wpedantic -Wshadow -Werror
        -I"$srcdir/libmetro/include" "$@")
    # The library needs the sanitizer runtime of the compiler that built it.
    if [ ${#sanitizer[@]} -gt 0 ] && [ "$compiler" != "${CC:?}" ]; then
        "${command[@]}" -fsyntax-only
        return
    fi
    "${command[@]}" "${sanitizer[@]}" -o "$scratch/program" -L"$libraries" -lmetro -pthread
    LD_LIBRARY_PATH=$libraries "$scratch/program"
}

harness=(-D_GNU_SOURCE -I"$srcdir/tests" "$srcdir/tests/support/tap.c" "$api/common.c")
for compiler in gcc clang; do
    for level in -O0 -O2; do
        tap_case "$compiler $level: the sample" build_and_run "$compiler" "$level" "$api/sample.c"
    done
    # These rest on builtins, in which the compilers may differ.
    tap_case "$compiler: types" \
        build_and_run "$compiler" "${harness[@]}" "$api/types.c" "$api/types_elsewhere.c"
    tap_case "$compiler: macros" build_and_run "$compiler" "${harness[@]}" "$api/macros.c"
done
tap_end

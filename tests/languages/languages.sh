#!/usr/bin/env bash
# Metro from C++, after dlopen, and from Python.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

here=$srcdir/tests/languages
libraries=$PWD/libmetro/.libs
read -ra sanitizer <<<"${TEST_CFLAGS:-}"
read -ra emulator <<<"${TEST_EMULATOR:-}"
includes=(-I"$srcdir/libmetro/include" -I"$srcdir/tests")
warnings=(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wcast-qual -Wold-style-cast
    -Wzero-as-null-pointer-constant -Werror)

need() {
    command -v "$1" >/dev/null || [ -e "$1" ] || tap_skip "there is no $1"
}

compiles() {
    need "$1"
    "$@" "${warnings[@]}" "${includes[@]}" -fsyntax-only "$here/cplusplus.cpp"
}

# runs C_COMPILER CXX_COMPILER STANDARD OPTION...
runs() {
    local c=$1 cplusplus=$2 standard=$3
    shift 3
    if [ ${#emulator[@]} -gt 0 ]; then
        [ "$c" = gcc ] || tap_skip "the cross compiler is gcc"
        c=${CC:?} cplusplus=${CC/%gcc/g++}
    fi
    need "$libraries/libmetro.so"
    need "$c"
    need "$cplusplus"
    # The library needs the sanitizer runtime of the compiler that built it.
    if [ ${#sanitizer[@]} -gt 0 ] && [ "$c" != "${CC:?}" ]; then
        compiles "$cplusplus" "$standard"
        return
    fi
    cd "$scratch" || return
    local options=("$@" "${sanitizer[@]}" "${includes[@]}")
    "$c" "${options[@]}" -D_GNU_SOURCE -c "$here/shared.c" "$srcdir/tests/support/tap.c"
    "$cplusplus" "$standard" "${options[@]}" "${warnings[@]}" "$here/cplusplus.cpp" shared.o tap.o \
        -L"$libraries" -lmetro -pthread -o program
    LD_LIBRARY_PATH=$libraries "${emulator[@]}" ./program
}

every_macro_is_tried() {
    local name untried=()
    while read -r name; do
        grep -qw "$name" "$here/cplusplus.cpp" "$here/shared.h" || untried+=("$name")
    done < <(sed -n 's/^#define \(\(metro\|METRO\)_[A-Za-z_]*[A-Za-z]\)[( ].*/\1/p' \
        "$srcdir/libmetro/include/metro.h")
    echo "cplusplus.cpp does not use: ${untried[*]}"
    [ ${#untried[@]} -eq 0 ]
}

headerless() {
    need "$libraries/libmetro.so"
    "${CC:?}" -D_GNU_SOURCE "${sanitizer[@]}" "$here/headerless.c" -pthread -ldl -o "$scratch/bare"
    METRO_CONF=stress:true "${emulator[@]}" "$scratch/bare" "$libraries/libmetro.so"
}

from_python() {
    need "$libraries/libmetro.so"
    need /usr/bin/python3
    [ ${#sanitizer[@]} -eq 0 ] || tap_skip "Python is not built with the sanitizer"
    [ ${#emulator[@]} -eq 0 ] || tap_skip "Python is not built for the emulated machine"
    METRO_CONF=stress:true /usr/bin/python3 -I "$here/foreign.py" "$libraries/libmetro.so"
}

# At link time, gcc takes C that was built without -fexceptions for code that nothing throws through.
tap_case "g++, C++11, optimized at link time with C that has -fexceptions" \
    runs gcc g++ -std=c++11 -O2 -flto -fexceptions -DC_HAS_EXCEPTIONS
tap_case "clang++, C++20" runs clang clang++ -std=c++20
tap_case "g++ compiles it as C++20" compiles g++ -std=c++20
tap_case "clang++ compiles it as C++11" compiles clang++ -std=c++11
tap_case "the C++ test uses every macro of metro.h" every_macro_is_tried
tap_case "dlopen and dlclose, with no header, and an older thread" headerless
tap_case "Python's ctypes, and an older thread" from_python
tap_end

#!/usr/bin/env bash
# For make installcheck: a program outside the tree builds with pkg-config alone, and runs.
# usage: installed.sh PKGCONFIGDIR LIBDIR [DESTDIR]
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export PKG_CONFIG_SYSROOT_DIR=${3:-}
export PKG_CONFIG_LIBDIR=$PKG_CONFIG_SYSROOT_DIR$1
unset PKG_CONFIG_PATH
libdir=$PKG_CONFIG_SYSROOT_DIR$2
read -ra compiler <<<"${CC:?} ${TEST_CFLAGS:-}"

# build_sample COMPILER_OPTION PKG_CONFIG_OPTION...
build_sample() {
    local option=$1 text flags
    shift
    command -v pkg-config >/dev/null || tap_skip "pkg-config is not installed"
    text=$(pkg-config --cflags --libs "$@" metro)
    read -ra flags <<<"$text"
    cp -f "$srcdir/tests/api/sample.c" "$scratch"
    cd "$scratch" || return
    "${compiler[@]}" -std=c11 "$option" sample.c -o sample "${flags[@]}"
}

dynamic() {
    build_sample -O2
    LD_LIBRARY_PATH=$libdir ./sample
}

static() {
    [ -z "${TEST_CFLAGS:-}" ] || tap_skip "a sanitizer cannot be linked statically"
    [ -e "$libdir/libmetro.a" ] || tap_skip "libmetro.a is not installed"
    build_sample -static --static
    ./sample
}

tap_case "the sample builds against the installed library" dynamic
tap_case "the sample builds statically against the installed library" static
tap_end

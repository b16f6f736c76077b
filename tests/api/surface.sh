#!/usr/bin/env bash
# What the built libraries export, and what they need.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export LC_ALL=C
shared=libmetro/.libs/libmetro.so
static=libmetro/.libs/libmetro.a
exports=$srcdir/tests/api/exports.txt
read -ra compiler <<<"${CC:?} ${TEST_CFLAGS:-}"

need() {
    [ -e "$1" ] || tap_skip "$1 is not built"
}

needed_by() {
    readelf -d "$1" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p'
}

exports_match() {
    need "$shared"
    # Type A is the name of a version.
    nm -D --defined-only "$shared" | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort |
        diff -u "$exports" -
}

headers_match() {
    cat "$srcdir"/libmetro/include/metro.h "$srcdir"/libmetro/include/metro/*.h |
        sed -n 's/^METRO_API_ [^(]*[ *]\(metro_[a-z_]*\)\((\|;\| __attribute__\).*/\1/p' | sort -u |
        diff -u "$exports" -
}

needs_only_libc() {
    need "$shared"
    [ -z "${TEST_CFLAGS:-}" ] || tap_skip "a sanitizer has a runtime of its own"
    needed_by "$shared" >"$scratch/needed"
    grep '^libc\.' "$scratch/needed"
    # The loader is part of the C library, and so was libpthread before glibc 2.34.
    if grep -Ev '^(libc|libpthread)\.|^ld(-|64\.)' "$scratch/needed"; then
        return 1
    fi
}

# An archive hides nothing, so any other name could clash with one of the program's.
static_names_have_prefixes() {
    need "$static"
    nm -g --defined-only "$static" | awk 'NF == 3 { print $3 }' >"$scratch/names"
    grep -x metro_init "$scratch/names"
    if grep -Ev '^(metro_|mtr_|_)' "$scratch/names"; then
        return 1
    fi
}

static_runs() {
    need "$static"
    "${compiler[@]}" -std=c11 -O2 -I"$srcdir/libmetro/include" "$srcdir/tests/api/sample.c" \
        "$static" -pthread -o "$scratch/static"
    [[ $(needed_by "$scratch/static") != *libmetro* ]]
    METRO_CONF=stress:true "$scratch/static"
}

tap_case "libmetro.so exports what exports.txt lists" exports_match
tap_case "the headers declare what exports.txt lists" headers_match
tap_case "libmetro.so needs only libc" needs_only_libc
tap_case "every global name in libmetro.a has a prefix" static_names_have_prefixes
tap_case "a program links with libmetro.a, and runs" static_runs
tap_end

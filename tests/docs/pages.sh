#!/usr/bin/env bash
# The man pages cover the headers, format cleanly and install.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export LC_ALL=C
include=$srcdir/libmetro/include
headers=("$include/metro.h" "$include"/metro/*.h)

# Each name on standard input is in one of these pages.
are_in() {
    sort -u >"$scratch/wanted"
    [ -s "$scratch/wanted" ]
    sed 's/\\f[BIR]/ /g' "$@" | grep -oE '\w+' | sort -u >"$scratch/present"
    comm -23 "$scratch/wanted" "$scratch/present" | diff /dev/null -
}

public_names() {
    grep -ohE '\b(metro|METRO)_\w+' "${headers[@]}" | grep -vE '_$|_H$'
}

# Functions, and macros that take arguments.
calls() {
    cat "$srcdir/tests/api/exports.txt"
    sed -n 's/^#define \(metro_[a-z_]*\)(.*/\1/p' "$include/metro.h"
}

# members HEADER STRUCT
members() {
    sed -n "/struct $2 {/,/^}/s/^    [a-z][^;]*[ *]\([a-z_]*[a-z]\);.*/\1/p" "$1"
}

every_name_is_there() {
    public_names | are_in "$srcdir"/man/*.[37]
}

every_member_is_there() {
    members "$include/metro.h" metro_config | are_in "$srcdir/man/metro.7"
    members "$include/metro.h" metro_config | are_in "$srcdir/docs/options.md"
    members "$include/metro/stats.h" metro_stats | are_in "$srcdir/man/metro_stats.3"
}

no_name_is_made_up() {
    sed 's/\\f[BIR]/ /g; /^\.TH/d' "$srcdir"/man/*.[37] "$srcdir"/README.md \
        "$srcdir"/docs/{debugging,guide,guarantees,porting,tuning}.md |
        grep -oE '\b(metro|METRO)_\w+' | are_in "${headers[@]}"
}

overview_leads_to_every_page() {
    basename -s .3 "$srcdir"/man/*.3 | are_in "$srcdir/man/metro.7"
}

groff_has_no_warning() {
    command -v groff >/dev/null || tap_skip "groff is not installed"
    groff -man -ww -Tutf8 -z "$srcdir"/man/*.[37] 2>&1 | diff /dev/null -
}

every_call_is_installed() {
    local name root=$scratch/root
    # Not the shim's page, which may need building.
    MAKEFLAGS='' make -s install-man3 install-man-links man_MANS= mandir="$root" DESTDIR=
    for name in $(calls | grep -v '_$'); do
        [ -f "$root/man3/$name.3" ] || { echo "there is no page for $name" && return 1; }
    done
    if command -v man >/dev/null; then
        [ "$(basename "$(man -M "$root" -w metro_peek)")" = metro_get.3 ]
    fi
    MAKEFLAGS='' make -s uninstall-man3 uninstall-man-links mandir="$root" DESTDIR=
    find "$root" ! -type d | diff /dev/null -
}

tap_case "every public name is in a man page" every_name_is_there
tap_case "so is every option and statistic" every_member_is_there
tap_case "the pages use no name that the headers lack" no_name_is_made_up
tap_case "metro(7) leads to every page" overview_leads_to_every_page
tap_case "groff has no warning" groff_has_no_warning
tap_case "every call has a page once installed, and none once uninstalled" every_call_is_installed
tap_end

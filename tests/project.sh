#!/usr/bin/env bash
# What ties the parts of the project together.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

every_rule_is_in() {
    grep -rhoE 'MTR_RULE\([A-Z_]+\)' "$srcdir/libmetro" | sed 's/.*(//; s/)//' |
        sort -u >"$scratch/rules"
    [ "$(wc -l <"$scratch/rules")" -gt 30 ]
    grep -rhoE "[\"\`][A-Z_]+[\"\`]" "$@" | tr -d '"`' | sort -u |
        comm -23 "$scratch/rules" - | diff /dev/null -
}

readme_shows_the_first_example() {
    awk '/^```c$/ { inside = 1; next } inside && /^```/ { exit } inside' "$srcdir/README.md" |
        diff - "$srcdir/examples/first.c"
}

# includes_only FOLDER BELOW...
includes_only() {
    local allowed
    allowed=$(IFS='|' && echo "$*")
    ! grep -E '^#include "' "$srcdir/libmetro/$1"/*.[ch] | grep -vE "\"($allowed)/"
}

includes_point_one_way() {
    local folder below=()
    for folder in base trace heap mutator collector pacer inspect; do
        [ ! -d "$srcdir/libmetro/$folder" ] || includes_only "$folder" "${below[@]}"
        below+=("$folder")
    done
}

adversary_finishes() {
    METRO_CONF="heap_limit:16M,schedule:$1" perf/bench/adversary 8 8 0
    METRO_CONF="heap_limit:16M,schedule:$1" perf/bench/adversary 8 5 1
}

tap_case "every rule has a test that removes it" every_rule_is_in --include='*.c' "$srcdir/tests"
tap_case "every rule is in the docs" every_rule_is_in "$srcdir/docs"
tap_case "the README shows the first example as it is" readme_shows_the_first_example
tap_case "includes point one way" includes_point_one_way
for schedule in time concurrent work proportional; do
    tap_case "the fragmentation adversary finishes under $schedule" adversary_finishes $schedule
done
tap_end

# shellcheck shell=bash
# Shared by the tests of the examples. Each case runs in an empty folder of its own.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export LC_ALL=C
examples=$PWD/examples
read -ra launcher <<<"${TEST_EMULATOR:-}"

in_new_folder() {
    cd "$(mktemp -d "$scratch/case.XXXXXX")" || return
    "$@"
}

check() {
    tap_case "$1" in_new_folder "${@:2}"
}

# example NAME STATUS ARGUMENT...: expects that exit status, and leaves the output in out and err.
example() {
    local status=0
    "${launcher[@]}" "$examples/$1" "${@:3}" >out 2>err || status=$?
    [ "$status" -eq "$2" ] && return
    echo "$1 ${*:3}: exit status $status, not $2"
    cat err
    return 1
}

wordindex() {
    example wordindex "$@"
}

# has FILE PATTERN [COUNT]: exactly COUNT lines match, by default one.
has() {
    [ "$(grep -cE -e "$2" "$1")" -eq "${3:-1}" ] && return
    echo "expected ${3:-1} of /$2/ in $1:"
    head -n 40 "$1"
    return 1
}

# dump_is WORD COUNT...: compares out with these pairs.
dump_is() {
    diff <(printf '%s\t%s\n' "$@" | sort) <(sort out)
}

# The independent count of ASCII text, in the form of a sorted --dump.
count_words() {
    awk 1 "$@" | tr -cs 'A-Za-z0-9_' '\n' | grep . | sort | uniq -c |
        awk '{ print $2 "\t" $1 }' | sort
}

# repeat COUNT CHARACTER
repeat() {
    head -c "$1" /dev/zero | tr '\0' "$2"
}

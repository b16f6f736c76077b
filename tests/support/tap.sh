# shellcheck shell=bash
# TAP for shell tests. Source it, call tap_case for each case, and end with tap_end.
# make check sets srcdir (absolute), CC, TEST_CFLAGS and TEST_EMULATOR, and runs from the build
# folder.

tap_count=0
tap_failures=0
scratch=$(mktemp -d)
trap 'chmod -R u+rwx "$scratch"; rm -rf "$scratch"' EXIT
unset METRO_CONF

# tap_case NAME COMMAND...: passes if the command succeeds, with errexit on inside it.
tap_case() {
    local name=$1 status
    shift
    tap_count=$((tap_count + 1))
    (
        set -e
        "$@"
    ) >"$scratch/tap-output" 2>&1
    status=$?
    if [ "$status" -eq 0 ]; then
        echo "ok $tap_count - $name"
    elif [ "$status" -eq 77 ]; then
        echo "ok $tap_count - $name # SKIP $(tail -n 1 "$scratch/tap-output")"
    else
        tap_failures=$((tap_failures + 1))
        echo "not ok $tap_count - $name"
        sed 's/^/# /' "$scratch/tap-output"
    fi
}

# Inside a case.
tap_skip() {
    echo "$1"
    exit 77
}

tap_end() {
    echo "1..$tap_count"
    [ "$tap_failures" -eq 0 ]
}

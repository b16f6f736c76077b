# shellcheck shell=bash
# What the tests of metro-prof share. They run in the scratch folder.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

export PATH=$PWD/perf/prof:$PWD/tests/prof:$PATH
cd "$scratch" || exit 99
if ! command -v jq >/dev/null; then
    echo "1..0 # SKIP jq is not installed"
    exit 0
fi

# ends_with STATUS TEXT COMMAND...: the text is on stderr. Leaves the files out and err.
ends_with() {
    local wanted=$1 text=$2 status=0
    shift 2
    "$@" >out 2>err || status=$?
    cat err
    [ "$status" -eq "$wanted" ] || { echo "$*: status $status, not $wanted" && return 1; }
    [ -z "$text" ] || grep -qF -- "$text" err
}

# holds CONDITION...: each is true of the JSON in the file out.
holds() {
    local condition
    for condition in "$@"; do
        [ "$(jq "$condition" out)" = true ] || { echo "not true: $condition" && cat out && return 1; }
    done
}

lacks() {
    if grep "$@"; then
        return 1
    fi
}

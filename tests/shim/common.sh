# shellcheck shell=bash disable=SC2034
# What the shim's tests share. Each case runs in an empty folder of its own.

if [ -n "${TEST_CFLAGS:-}" ]; then
    echo "1..0 # SKIP a sanitizer brings its own malloc"
    exit 0
fi
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

build=$PWD
tool=$build/shim/metro-leaks
shim=$build/shim/libmetro-shim.so
subject=$build/tests/shim/subject
programs=$srcdir/tests/shim/programs
samples=$srcdir/tests/shim/samples
export PLUGIN=$build/tests/shim/first-plugin.so OTHER_PLUGIN=$build/tests/shim/other-plugin.so
export LC_ALL=C
unset METRO_LEAKS LSAN_OPTIONS LD_PRELOAD

in_new_folder() {
    cd "$(mktemp -d "$scratch/case.XXXXXX")" && "$@"
}

check() {
    tap_case "$1" in_new_folder "${@:2}"
}

fail() {
    echo "$*"
    [ ! -f err ] || head -n 60 err
    return 1
}

need() {
    command -v "$1" >/dev/null || tap_skip "$1 is not installed"
}

# Leaves the files out and err, and the variable status. The limit only turns a hang into a failure.
run() {
    status=0
    timeout -s KILL "${patience:-120}" "$@" >out 2>err || status=$?
}

# Naming frames in libc is most of a report's cost, so most cases keep only the first frame.
run_subject() {
    run "$tool" --depth 1 -- "$subject" "$@"
}

same() {
    [ "$1" = "$2" ] || fail "got '$1', and expected '$2'"
}

says() {
    grep -qF -- "$1" "${2:-err}" || fail "${2:-err} does not say '$1'"
}

never_says() {
    ! grep -qF -- "$1" "${2:-err}" || fail "${2:-err} says '$1'"
}

summary() {
    echo "SUMMARY: metro-leaks: $1 byte(s) leaked in $2 allocation(s)."
}

# leaked BYTES BLOCKS
leaked() {
    same "$(tail -n 1 err)" "$(summary "$1" "$2")"
    same "$status" 23
}

clean() {
    same "$(cat err)" ""
    same "$status" 0
}

refused() {
    says "$1"
    same "$status" 125
    never_says SUMMARY
}

# query FILTER [FILE]
query() {
    jq -c -r "$1" "${2:-report.json}"
}

# The compilers may be commands with arguments.
compile() {
    # shellcheck disable=SC2086
    ${CC:-cc} -D_GNU_SOURCE -g "$@"
}

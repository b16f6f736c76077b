#!/usr/bin/env bash
# Searches each Spin model in full, and then without each rule in turn, which must break it.
# METRO_MODELS=deep, which `make check-models` sets, adds larger bounds: minutes, and a few GB.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

skip_all() {
    echo "1..0 # SKIP $1"
    exit 0
}
command -v spin >/dev/null || skip_all "spin is not installed"
[ -z "${TEST_CFLAGS:-}" ] || skip_all "the models do not depend on the build"

read -ra compiler <<<"${CC:-cc}"
cp "$srcdir"/tests/models/*.pml "$scratch"
cd "$scratch" || exit 1

# compile MODEL OPTIMIZATION: the compiler takes as long as the usual searches do.
compile() {
    local optimize=$2
    [ "${METRO_MODELS:-}" != deep ] || optimize=-O2
    spin -a "$1.pml"
    "${compiler[@]}" "$optimize" -w -DSAFETY -DNOREDUCE -DMEMLIM=7000 -o "$1" pan.c
}

# search MODEL [VARIABLE=VALUE...]
search() {
    env -i "${@:2}" "./$1" -n -m100000 "-w$table_bits" | tee report
}

# pan also reports no errors when a limit cuts its search short.
holds() {
    search "$@"
    grep -q '^Full statespace search' report
    grep -q 'errors: 0$' report
    if grep -E 'Search not completed|depth too small' report; then
        return 1
    fi
}

# pan words a bad index as an assertion too, but that would be a fault in the model.
breaks() {
    search "$@"
    grep '^pan:1: assertion violated' report | grep -qv 'invalid array index'
}

# check MODEL BOUNDS [RULE...]: within the same bounds, the model holds and needs each rule.
check() {
    local model=$1 label="$1${2:+ ($2)}" bounds rule
    read -ra bounds <<<"$2"
    shift 2
    : >report
    tap_case "$label holds" holds "$model" "${bounds[@]}"
    awk '/states, stored/ { print "#", $1, "states" }' report
    for rule in "$@"; do
        tap_case "$label breaks without $rule" breaks "$model" "${bounds[@]}" "WITHOUT_$rule=1"
    done
}

for model in handshake marking moving; do
    tap_case "$model compiles" compile "$model" -O1
done
for model in references words; do
    tap_case "$model compiles" compile "$model" -O0
done

table_bits=22
check handshake "" WAIT_FOR_INSIDE WAIT_FOR_BORROW BORROW_KEEPS_PHASE INSIDE_BEFORE_BORROWS \
    MEMBARRIER FENCE_WITHOUT_MEMBARRIER

check marking "OPERATIONS=2" WAIT_FOR_INSIDE WAIT_FOR_BORROW BLACK_HANDSHAKE ALLOCATE_BLACK \
    OLD_ON_SET OLD_ON_ROOT_REMOVE NEW_ON_GET NEW_ON_HOLD
# An object is stored in a new one, and dropped before its scope is scanned.
check marking "OPERATIONS=3 HEAP=3 KINDS=new,set,drop" BARRIERS_HANDSHAKE NEW_ON_SET
# A peeked object loses its last path before the scan, and is held only after the trace.
check marking "OPERATIONS=3 HEAP=3 KINDS=peek,hold,drop" BORROW_KEEPS_PHASE CONFIRM_HANDSHAKE \
    RETRACE

check moving "OPERATIONS=1" MARKED_HANDSHAKE MOVE_HANDSHAKE SPARE_HELD CANCEL_ON_READ \
    CANCEL_ON_HOLD BARRIERS_BEFORE_SLOTS FORWARD_ATOMICALLY FOLLOW_ON_READ FOLLOW_UNTIL_REPOINTED \
    SHADE_THE_COPY REPOINT REPOINT_ATOMICALLY
check moving "OPERATIONS=2" CANCEL_ATOMICALLY

table_bits=18
check references "HEAP=1 KINDS=read,set,drop" WEAK_READ_SHADES CLOSED_MEANS_DEAD \
    LOOK_AGAIN_WHEN_CLOSED CLOSE_ATOMICALLY CLOSE_AFTER_READERS CLOSE_EARLY
# An object is peeked and loses its last path, and then the other thread reads it weakly.
check references "HEAP=2 OPERATIONS=3 KINDS=peek,drop,read" CLOSE_AFTER_CONFIRM
check references "HEAP=3 KINDS=read,get,drop"
check references "HEAP=4 KINDS=get,set,drop" KEY_WAKES_EPHEMERONS
check references "HEAP=5" REVIVE_HANDSHAKE CLEAR_REVIVED QUEUE_KEEPS_OBJECTS
check references "HEAP=6 KINDS=read,set" REPOINT_WEAK

check words "MODEL=descriptor" SIGNAL_AGAIN
check words "MODEL=fibers" PARK_BEFORE_SWITCH TOP_OF_THIS_STACK
check words "MODEL=hashing" HASH_ATOMICALLY FLAG_ATOMICALLY CANCEL_ATOMICALLY FORWARD_ATOMICALLY
check words "MODEL=pins OPERATIONS=3" PIN_IS_A_HOLD PINS_HOLD_COUNTS RELEASE_PINS_ATOMICALLY \
    PINS_DIE_WITH_SPAN
check words "MODEL=swapping" SWAP_SURVIVES_REPOINT REPOINT_ATOMICALLY OLD_ON_SET

if [ "${METRO_MODELS:-}" = deep ]; then
    table_bits=24
    for heap in 1 2 3 5 6; do
        check references "OPERATIONS=3 HEAP=$heap"
    done
    check references "OPERATIONS=2 HEAP=4"
    check words "MODEL=pins OPERATIONS=6"
    # A heap at a time, to save memory. Heap 2 is heap 3 with the threads swapped.
    for heap in 1 3 4; do
        check marking "OPERATIONS=3 HEAP=$heap"
        check moving "OPERATIONS=3 HEAP=$heap"
    done
fi

tap_end

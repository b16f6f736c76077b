# shellcheck shell=bash disable=SC2034
# What the tests of live checks share.
# shellcheck source=shim/common.sh
. "${srcdir:?}/tests/shim/common.sh"

switch_shim=$build/tests/shim/libmetro-shim.so
unset RULE_OFF

# A loaded machine can keep a thread from stopping for a long time. The checks take all the CPU that
# they can, so as to be brief.
patient=(--pause 10s --utilization 0.05 --quantum 5ms --depth 1)
patient_options=pause=10s,utilization=0.05,quantum=5ms,depth=1

best_method=userfaultfd
"$subject" probe_tracking || best_method=fork

# need_method METHOD
need_method() {
    [ "$1" = fork ] || [ "$best_method" != fork ] || tap_skip "this system does not track writes"
}

# run_switched OPTIONS SCENARIO...: under the build of the shim that heeds RULE_OFF.
run_switched() {
    run env LD_PRELOAD="$switch_shim" METRO_LEAKS="listen=yes,$patient_options,$1" "$subject" "${@:2}"
    [ "$status" -ne 77 ] || tap_skip "this system cannot set that up"
}

# fails_without RULE COMMAND...
fails_without() {
    grep -rqF "MTR_RULE($1)" "$srcdir/shim" || fail "there is no rule $1"
    set +e
    (
        set -e
        export RULE_OFF=$1
        in_new_folder "${@:2}"
    ) >/dev/null 2>&1
    local outcome=$?
    set -e
    [ "$outcome" -ne 77 ] || tap_skip "this system cannot show that it fails without $1"
    [ "$outcome" -ne 0 ] || fail "it passes without $1"
}

# without RULE COMMAND...: the command passes as things are, and fails if the rule is taken out.
without() {
    "${@:2}"
    fails_without "$@"
}

# tortured METHOD CHECKS
tortured() {
    need_method "$1"
    local losses=$((($2 + 3) / 4))
    run_switched "method=$1" torture "$2"
    cat out
    leaked $((losses * 3001)) $losses
    same "$(grep -c '^Direct leak of 3001 byte(s) in 1 ' err)" $losses
    same "$(grep -c "==metro-leaks: check .*, by $1," err)" "$2"
}

answered() {
    same "$status" 0
    same "$(tail -n 1 out)" "$(summary "$1" "$2")"
}

# stays METHOD SCENARIO [OPTIONS]
stays() {
    need_method "$1"
    run_switched "method=$1,${3:-}" "$2"
    answered 0 0
    says ", by $1," out
}

# start_program COMMAND...: with its stderr in the file err.
start_program() {
    mkfifo commands echoes
    "$@" <commands >echoes 2>err &
    pid=$!
    exec 5>commands 6<echoes
    read -r -u 6 reply
    same "$reply" ready
}

# start PREFIX...: runs the subject's server.
start() {
    start_program "$@" "$subject" serve
}

# Leaves what the last command printed in $reply.
tell() {
    local command
    for command in "$@"; do
        echo "$command" >&5
        read -r -u 6 reply
        reply=${reply%"$command"}
        reply=${reply% }
    done
}

finish() {
    exec 5>&-
    status=0
    wait "$pid" || status=$?
    exec 6<&-
}

# ask BYTES BLOCKS [PREFIX...]: leaves the file answer.
ask() {
    local asked=0
    timeout 60 "${@:3}" "$tool" --check "$pid" >answer 2>&1 5>&- || asked=$?
    same "$(tail -n 1 answer)" "$(summary "$1" "$2")"
    same "$asked" $(($2 ? 23 : 0))
}

await() {
    local tries
    for ((tries = 0; tries < 6000; tries++)); do
        ! grep -qsF -- "$1" "${2:-err}" || return 0
        sleep 0.01
    done
    says "$@"
}

run_asker() {
    status=0
    timeout 60 "${@:2}" "$tool" --check "$1" >answer 2>complaint 5>&- || status=$?
}

refused_to() {
    says "$1" complaint
    same "$status" 125
    same "$(cat answer)" ""
}

finish_parent() {
    wait "$pid"
    pid=$reply
}

need_other_user() {
    [ "$(id -u)" -eq 0 ] || tap_skip "only root can be another user"
    need setpriv
    # Another user may not get at the build folder.
    chmod a+rx "$scratch" .
    cp "$tool" "$switch_shim" .
    tool=$PWD/metro-leaks switch_shim=$PWD/libmetro-shim.so
    as_nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups)
    as_stranger=(setpriv --reuid 65533 --regid 65533 --clear-groups)
}

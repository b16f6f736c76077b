#!/usr/bin/env bash
# What a live check costs a program that keeps relinking its blocks, and redis-server. Run it from
# the build folder. With no argument it runs every part: 100, 1024, 4096 (MiB) and redis.
# ROUNDS, WAYS and REQUESTS make it shorter.
set -euo pipefail
export LC_ALL=C

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
rounds=${ROUNDS:-3}
tool=$PWD/shim/metro-leaks
lsan=$(gcc -print-file-name=liblsan.so)
scratch=$(mktemp -d)
pid=
misses=0
trap '[ -z "$pid" ] || kill "$pid" 2>/dev/null; rm -rf "$scratch"' EXIT
unset METRO_LEAKS LSAN_OPTIONS

known_loss="128000 byte(s) leaked in 1000 allocation(s)"

median() {
    printf '%s\n' "$@" | sort -g | awk '{ v[NR] = $1 } END { print v[int((NR + 1) / 2)] }'
}

most() {
    printf '%s\n' "$@" | sort -g | tail -n 1
}

# target DESCRIPTION CONDITION
target() {
    local verdict="met:   "
    awk "BEGIN { exit !($2) }" || { verdict=MISSED: && misses=$((misses + 1)); }
    echo "  $verdict $1"
}

# Leaves $stall, in ms, and $rate.
sample() {
    echo "${1:-}" >&5
    read -r -u 6 stall rate
}

# relink WAY MIB: one check of a new process, and then as long again with none. The way
# "spinner" is a control: no shim, and another process that keeps the second core busy.
relink() {
    local prefix start
    case $1 in
    lsan) prefix=(env LD_PRELOAD="$lsan") ;;
    spinner) prefix=(env) ;;
    *) prefix=("$tool" --listen --method "$1" --) ;;
    esac
    "${prefix[@]}" "$scratch/relink" "$2" <"$scratch/in" >"$scratch/out" 2>"$scratch/report" &
    pid=$!
    exec 5>"$scratch/in" 6<"$scratch/out"
    sample
    start=$EPOCHREALTIME
    case $1 in
    lsan) ;;
    spinner) timeout "${check_seconds:-5}" sh -c 'while :; do :; done' || true ;;
    *) "$tool" --check "$pid" >/dev/null 2>&1 || true ;;
    esac
    sample "$1"
    seconds+=("$(awk "BEGIN { printf \"%.2f\", $EPOCHREALTIME - $start }")")
    stalls+=("$stall")
    rates+=("$rate")
    sleep "$(awk "BEGIN { print ${seconds[-1]} < 5 ? ${seconds[-1]} : 5 }")"
    sample
    quiet_stalls+=("$stall")
    quiet_rates+=("$rate")
    exec 5>&- 6<&-
    wait "$pid"
    pid=
    if grep -qF "$known_loss" "$scratch/report"; then
        exact=$((exact + 1))
    else
        grep -h 'FAILED\|SUMMARY' "$scratch/report" || true
    fi
    stops+=("$(sed -n 's/.* of at most \(.*\) ms$/\1/p' "$scratch/report")")
}

# row WAY MIB
row() {
    local round
    seconds=() stalls=() rates=() quiet_stalls=() quiet_rates=() stops=() exact=0
    for ((round = 0; round < rounds; round++)); do
        relink "$1" "$2"
    done
    local found=$exact/$rounds
    [ "$1" != spinner ] || found=
    printf '  %-11s %9s %5s %7s %8s %8s %8s %8s %8s %6s\n' "$1" "$(median "${quiet_rates[@]}")" \
        "$found" "$(median "${seconds[@]}")" "$(median "${stalls[@]}")" "$(most "${stalls[@]}")" \
        "$(median "${stops[@]}")" "$(median "${quiet_stalls[@]}")" "$(most "${quiet_stalls[@]}")" \
        "$(awk "BEGIN { printf \"%.2f\", $(median "${rates[@]}") / $(median "${quiet_rates[@]}") }")"
}

bench_relink() {
    local way
    echo "$1 MiB in $(($1 * 8192)) blocks, and a thread that relinks them; stalls in ms"
    printf '  %-11s %9s %5s %7s %8s %8s %8s %8s %8s %6s\n' way relinks/s exact seconds stall \
        most stop "no check" most speed
    for way in ${WAYS:-userfaultfd spinner fork lsan}; do
        row "$way" "$1"
        [ "$way" = lsan ] || [ "$way" = spinner ] ||
            target "every check finds the exact loss" "$exact == $rounds"
        [ "$way" = userfaultfd ] || continue
        check_seconds=$(median "${seconds[@]}")
        [ "$1" -gt 1024 ] || target "within ten seconds" "$(most "${seconds[@]}") <= 10"
        target "the median of the longest stalls is at most 5 ms" "$(median "${stalls[@]}") <= 5"
    done
}

redis() {
    redis-cli -s "$scratch/socket" "$@"
}

# start_redis PREFIX...
start_redis() {
    "$@" "$scratch/redis-server" --port 0 --unixsocket "$scratch/socket" --save '' \
        --dir "$scratch" >/dev/null 2>"$scratch/report" &
    pid=$!
    until redis ping >/dev/null 2>&1; do
        kill -0 "$pid"
        sleep 0.05
    done
}

stop_redis() {
    redis shutdown nosave
    wait "$pid" || true
    pid=
}

# load_redis REQUESTS: prints requests a second, and p99.9 in ms.
load_redis() {
    redis-benchmark -s "$scratch/socket" -n "$1" -r 1000000 -d 100 -t set --precision 3 | tr '\r' '\n' |
        awk '/^Cumulative distribution/ { is_fine = 1 }
             is_fine && $2 == "<=" && $1 + 0 >= 99.9 && !tail { tail = $3 }
             /throughput summary/ { print $3, tail }'
}

bench_redis() {
    local round way rate tail
    local -A speeds=() tails=()
    # Debian's server and its checker are one binary, which goes by its name.
    ln -sf "$(command -v redis-check-rdb)" "$scratch/redis-server"
    echo "redis-server: SET of 100 bytes to a million keys, by 50 clients"
    for ((round = 0; round < rounds; round++)); do
        for way in plain sampled checked; do
            case $way in
            plain) start_redis env ;;
            sampled) start_redis "$tool" --stacks sampled -- ;;
            checked) start_redis "$tool" --stacks sampled --every 5s --json "$scratch/json" -- ;;
            esac
            read -r rate tail < <(load_redis "${REQUESTS:-2000000}")
            speeds[$way]+=" $rate" tails[$way]+=" $tail"
            [ "$way" != checked ] || "$tool" --check "$pid" | grep -v '^ \|^$\|^Growing' |
                sed 's/^/    /' | sed "s|$scratch/||" >>"$scratch/answers" || true
            stop_redis
            cat "$scratch/report" >>"$scratch/reports"
        done
    done
    for way in plain sampled checked; do
        # shellcheck disable=SC2086
        printf '  %-8s %7.0f requests/s, of%s; p99.9 %s ms, of%s\n' "$way" "$(median ${speeds[$way]})" \
            "${speeds[$way]}" "$(median ${tails[$way]})" "${tails[$way]}"
    done
    cat "$scratch/answers"
    target "no check fails" "$(grep -c FAILED "$scratch/reports") == 0"

    start_redis valgrind -q --leak-check=full --show-leak-kinds=definite,indirect \
        --soname-synonyms=somalloc=libjemalloc*
    load_redis 20000 >/dev/null
    stop_redis
    local ours theirs
    ours=$(awk '/^SUMMARY/ && $3 > most { most = $3 } END { print most + 0 }' "$scratch/reports")
    theirs=$(tr -d , <"$scratch/report" | awk '/definitely lost in/ { n += $2 } END { print n + 0 }')
    target "no leak that Memcheck does not see: $ours bytes, and Memcheck $theirs" "$ours <= $theirs"
}

for needed in "$tool" redis-benchmark redis-check-rdb valgrind; do
    command -v "$needed" >/dev/null || { echo "live: $needed is missing" >&2 && exit 1; }
done
gcc -std=c11 -D_GNU_SOURCE -O2 -g -pthread "$here/relink.c" -o "$scratch/relink"
mkfifo "$scratch/in" "$scratch/out"
[ $# -gt 0 ] || set -- 100 1024 4096 redis
for part in "$@"; do
    case $part in
    redis) bench_redis ;;
    *) bench_relink "$part" ;;
    esac
done
[ "$misses" -eq 0 ]

#!/usr/bin/env bash
# What the shim costs four allocation-heavy programs, beside heaptrack and a preloaded
# LeakSanitizer. Run it from the build folder. The ways take turns, and each figure is a median.
set -euo pipefail
export LC_ALL=C

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
rounds=${ROUNDS:-5}
programs=(sqlite3 jq lua5.4 python3)
ways=(plain sampled all lsan heaptrack)
lsan=$(gcc -print-file-name=liblsan.so)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset METRO_LEAKS LSAN_OPTIONS

for needed in shim/metro-leaks /usr/bin/time heaptrack "${programs[@]/#//usr/bin/}"; do
    command -v "$needed" >/dev/null || { echo "shim: $needed is missing" >&2 && exit 1; }
done
[ -f "$lsan" ] || { echo "shim: liblsan.so is missing" >&2 && exit 1; }

# Otherwise Python serves small objects itself, and hardly calls malloc.
export PYTHONMALLOC=malloc

# Prints: PROGRAM WAY SECONDS PEAK_KIB
measure() {
    local program=$1 way=$2 command prefix start
    case $program in
    sqlite3) command=(/usr/bin/sqlite3 :memory: ".read '$here/work.sql'") ;;
    jq) command=(/usr/bin/jq -n -f "$here/work.jq") ;;
    lua5.4) command=(/usr/bin/lua5.4 "$here/work.lua") ;;
    python3) command=(/usr/bin/python3 -s "$here/work.py") ;;
    esac
    case $way in
    plain) prefix=(env) ;;
    sampled | all) prefix=(shim/metro-leaks --exit-code 0 --stacks "$way" --) ;;
    # LeakSanitizer starts at the first malloc, and crashes if signal is called before that, as in
    # sqlite3. Loading libstdc++ allocates.
    lsan) prefix=(env LD_PRELOAD="$lsan:libstdc++.so.6" LSAN_OPTIONS=exitcode=0) ;;
    heaptrack) prefix=(heaptrack --output "$scratch/heaptrack") ;;
    esac
    start=$EPOCHREALTIME
    /usr/bin/time -o "$scratch/peak" -f %M "${prefix[@]}" "${command[@]}" \
        >"$scratch/$way.out" 2>"$scratch/errors" || { cat "$scratch/errors" >&2 && exit 1; }
    echo "$program $way $start $EPOCHREALTIME $(<"$scratch/peak")" |
        awk '{ print $1, $2, $4 - $3, $5 }'
    # heaptrack adds lines of its own.
    if [ "$way" != heaptrack ] && ! cmp -s "$scratch/plain.out" "$scratch/$way.out"; then
        echo "shim: $program gave other output under $way" >&2
        exit 1
    fi
}

for ((round = 0; round < rounds; round++)); do
    for program in "${programs[@]}"; do
        for way in "${ways[@]}"; do
            measure "$program" "$way"
        done
    done
done >"$scratch/runs"

awk -v programs="${programs[*]}" -v ways="${ways[*]}" -f "$here/table.awk" "$scratch/runs"

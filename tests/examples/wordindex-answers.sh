#!/usr/bin/env bash
# wordindex's answers against an independent count, however the collector is set.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

# A few words are in every file and most are in one, with spellings of many lengths.
corpus=$scratch/corpus
mkdir -p "$corpus/a" "$corpus/b/deeper"
awk -v corpus="$corpus" 'BEGIN {
    split("a b b/deeper", folders)
    for (seed = f = 1; f <= 200; f++) {
        file = corpus "/" folders[f % 3 + 1] "/" f ".txt"
        for (i = 0; i < 250; i++) {
            seed = seed * 16807 % 2147483647
            id = int(2 ^ (seed % 15000 / 1000))
            printf "w%0" (1 + id % 60) "d%s", id, (i % 9 ? ", " : ".\n") >file
        }
        close(file)
    }
}'
count_words "$corpus"/[ab]/*.txt "$corpus"/b/deeper/*.txt >"$scratch/expected"

# agrees CONF PASSES
agrees() {
    METRO_CONF=$1 wordindex 0 --dump --passes "$2" "$corpus"
    sort out | diff "$scratch/expected" -
    has err "built $(($2 + 1)) times"
    has err '^checked .* 0 wrong$'
}

# Without collection, these passes would not fit.
agrees_in_a_tight_heap() {
    agrees "heap_limit:4M,$1" 6
    has err '^collector +[1-9][0-9]* cycles'
    awk '$1 == "heap" { fits = $2 <= 4 } END { exit !fits }' err
}

agrees_while_objects_move() {
    agrees stress:true 2
    has err 'moved [1-9][0-9]* objects'
}

ranks_files() {
    mkdir in
    for n in 3 7 1 5 2 6; do
        yes needle | head -n "$n" >"in/$n"
    done
    cp in/7 in/7-again
    echo Needle needles >in/other
    wordindex 0 --seconds 0 --query needle --query Needle --query absent in
    sed -n '/^needle:/,$p' out | diff - <(
        cat <<'END'
needle: 31 times in 7 files
        7  in/7
        7  in/7-again
        6  in/6
        5  in/5
        3  in/3

Needle: 1 time in 1 file
        1  in/other

absent: not found
END
    )
}

check "the defaults" agrees "" 2
check "stress" agrees_while_objects_move
check "schedule:concurrent" agrees schedule:concurrent 2
check "a tight heap_limit" agrees_in_a_tight_heap schedule:time
check "a tight heap_limit with schedule:concurrent" agrees_in_a_tight_heap schedule:concurrent
check "--query gives the count and the top files" ranks_files
tap_end

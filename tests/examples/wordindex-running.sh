#!/usr/bin/env bash
# wordindex's options, failures and signals, and files that change under it.
# shellcheck source=examples/common.sh
. "${srcdir:?}/tests/examples/common.sh"

text=$scratch/text
echo 'one two two' >"$text"

# Starts a run that goes on until it is signalled, with its stderr on descriptor 3.
start_endless_run() {
    mkfifo messages
    "$examples/wordindex" --seconds 0 --passes 1000000 "$@" >out 2>messages &
    pid=$!
    trap 'kill "$pid"' EXIT
    exec 3<messages
}

# await PATTERN: reads stderr up to a line that matches.
await() {
    local line
    while IFS= read -r line <&3; do
        echo "$line" >>err
        [[ ! $line =~ $1 ]] || return 0
    done
    echo "wordindex ended before it said: $1"
    cat err
    return 1
}

# stop_run SIGNAL STATUS
stop_run() {
    local status=0
    kill -s "$1" "$pid"
    cat <&3 >>err
    wait "$pid" || status=$?
    trap - EXIT
    cat err
    [ "$status" -eq "$2" ]
}

ends_by_itself() {
    wordindex 0 --seconds 0.4 --rate 1000 "$text"
    has out '^index +3 words, 2 distinct, in 1 file '
    has out '^checked .* 0 wrong$'
    has out '^collector +[0-9]+ cycle'
    has out 'process RSS [1-9]'
    has err $'[\r\e]' 0
}

interrupted() {
    start_endless_run --query two "$text"
    await 'queries [1-9][0-9]'
    stop_run INT 130
    has out '^collector '
    has out '^two: 2 times'
    has out '^query latency, ms +queries +p50 +p90 +p99 +p99.9 +max$'
    awk '$1 == "re-indexing" { ordered = 0 < $3 && $3 <= $4 && $4 <= $5 && $5 <= $6 && $6 <= $7 }
         END { exit !ordered }' out
}

interrupted_in_a_huge_file() {
    repeat 65536 a >huge
    truncate -s 1T huge || tap_skip "cannot make a sparse file"
    start_endless_run --query two /dev/null huge
    await '/dev/null: skipped'
    stop_run TERM 143
    has out 'the first pass did not finish'
    has out '^collector '
}

files_change() {
    mkdir in
    echo old | tee in/changes in/vanishes first >second
    echo new new >replacement
    cp second third
    start_endless_run --query old --query new "$text" third second first in
    await idle
    mv replacement in/changes
    rm in/vanishes
    # The paths are visited in the opposite order, so each warning is from a later pass than the
    # last. By the third, a pass that began after the changes has been published.
    local name
    for name in first second third; do
        rm "$name"
        await "$name: No such file"
    done
    stop_run TERM 143
    has out '^new: 2 times in 1 file'
    has out 'in/vanishes' 0
    has out '^checked .* 0 wrong$'
    has err 'No such file' 3
}

progress_on_a_terminal() {
    script -qec true /dev/null </dev/null || tap_skip "script cannot make a terminal"
    TERM=xterm script -qec "'$examples/wordindex' --seconds 0 --passes 1 '$text'" /dev/null \
        </dev/null >out
    has out $'^\r.* idle: .*\r\e\\[Kindex '
}

# refuses PATTERN ARGUMENT...
refuses() {
    wordindex 2 "${@:2}"
    has err "$1"
    [ ! -s out ]
}

bad_command_lines() {
    local value
    for value in '' -1 nan inf 1e9 2s 1,5; do
        refuses '--seconds takes a number' --seconds "$value" "$text"
    done
    for value in '' 0 -5 1.5 99999999999999999999; do
        refuses '--rate takes a whole number' --rate "$value" "$text"
    done
    for value in '' 'two words' a-b $'\xff'; do
        refuses '--query takes one word' --query "$value" "$text"
    done
    refuses '--passes takes a whole number' --passes 0 "$text"
    refuses '--rate: needs a value' "$text" --rate
    refuses '--fast: no such option' --fast "$text"
    refuses ' -x: no such option' -xy "$text"
    refuses 'name at least one file'
    refuses 'missing: No such file' "$text" missing
}

explains_itself() {
    wordindex 0 --help
    has out '^A word is '
}

bad_conf() {
    METRO_CONF=heap_limt:1G refuses heap_limt "$text"
    has err '^wordindex: .*check METRO_CONF'
}

heap_too_small() {
    seq 200000 >numbers
    METRO_CONF=heap_limit:4M wordindex 1 --dump numbers
    has err 'out of memory: the index does not fit in a heap of 4.0 MiB'
    has err 'raise heap_limit'
    [ ! -s out ]
}

heap_holds_only_one_index() {
    seq 25000 >numbers
    METRO_CONF=heap_limit:4M wordindex 1 --dump --passes 1 numbers
    has err 'the old index and the new one do not both fit'
    sort out | diff <(count_words numbers) -
}

output_fails() {
    ln -s /dev/full out
    wordindex 1 --seconds 0 "$text"
    has err 'cannot write the output: No space left'
}

check "a timed run ends by itself with a summary" ends_by_itself
check "Ctrl-C prints the summary" interrupted
check "so does SIGTERM, in the middle of a huge file" interrupted_in_a_huge_file
check "files that change or vanish between passes" files_change
check "on a terminal the progress line is rewritten, then erased" progress_on_a_terminal
check "bad command lines" bad_command_lines
check "--help defines a word" explains_itself
check "a bad METRO_CONF" bad_conf
check "a heap_limit too small for the index" heap_too_small
check "a heap_limit too small to re-index leaves the first index whole" heap_holds_only_one_index
check "output that cannot be written" output_fails
tap_end

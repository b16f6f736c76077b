#!/usr/bin/env bash
# Compiles the code in the README, the docs and the man pages, and runs each whole program.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

here=$srcdir/tests/docs
libraries=$PWD/libmetro/.libs
if [ -n "${TEST_CFLAGS:-}" ] || [ ! -e "$libraries/libmetro.so" ]; then
    echo "1..0 # SKIP the examples are for a plain shared library, and one switches stacks"
    exit 0
fi
read -ra compiler <<<"${CC:?}"
options=(-I"$srcdir/libmetro/include" -Wall -Wextra -Wno-unused-parameter -Werror)

# compile FILE OPTION...
compile() {
    case $1 in
    *.c) "${compiler[@]}" "${options[@]}" "$@" ;;
    *)
        command -v c++ >/dev/null || tap_skip "there is no C++ compiler"
        c++ -std=c++11 "${options[@]}" "$@"
        ;;
    esac
}

# run CONF FILE OPTION...
run() {
    local command=("$scratch/program")
    if [[ $2 = *.py ]]; then
        command=(/usr/bin/python3 -I "$2")
        [ -x /usr/bin/python3 ] || tap_skip "there is no Python"
    else
        compile "${@:2}" -L"$libraries" -lmetro -pthread -o "$scratch/program"
    fi
    METRO_CONF=$1 LD_LIBRARY_PATH=$libraries "${command[@]}"
}

try_page() {
    local page=$1 file prefix=$scratch/${1##*/} defines=()
    [[ $page = *.md ]] || defines=(-DIN_MAN_PAGE)
    awk -v prefix="$prefix" -f "$here/extract.awk" "$page"
    for file in "$prefix"-*; do
        case $file in
        */guide.md-parts.c)
            cat "$here/guide_checks.h" >>"$file"
            run check:true,stress:true "$file"
            ;;
        *-parts.*)
            compile "$file" -fsyntax-only -Wno-unused -include "$here/context.h" "${defines[@]}"
            ;;
        *) run check:true "$file" ;;
        esac
    done
}

# Indented code would escape the test.
all_code_is_fenced() {
    awk '/^```/ { fenced = !fenced }
         !fenced && /^    .*(metro|METRO)_[A-Za-z_]*\(.*;/ { print FILENAME ": " $0; found = 1 }
         END { exit found }' "${markdown[@]}"
}

markdown=("$srcdir"/README.md "$srcdir"/docs/*.md)
mapfile -t pages < <(grep -lE '^(```(c|cpp|c\+\+|python)|\.EX)$' "${markdown[@]}" "$srcdir"/man/*)
for page in "${pages[@]}"; do
    tap_case "the code in ${page#"$srcdir/"} works" try_page "$page"
done
tap_case "no C code is outside a fence" all_code_is_fenced
tap_end

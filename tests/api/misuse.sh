#!/usr/bin/env bash
# Mistakes that must be errors, not warnings. Each has a control that differs only in the mistake.
# shellcheck source=support/tap.sh
. "${srcdir:?}/tests/support/tap.sh"

cat >"$scratch/prelude.h" <<'END'
typedef struct leaf { long value; } leaf;
METRO_TYPE(leaf);

typedef struct node node;
typedef METRO_HANDLE(node) node_handle;
struct node { node_handle next, previous; long value; };
METRO_TYPE(node, next, previous);

typedef struct mixed {
    node_handle handle, handles[2], grid[2][2];
    node_handle *to_handle, *to_handles[2];
    node *pointer, *pointers[2];
    long number, numbers[2];
    struct { node_handle handle; long number; } inner;
} mixed;

METRO_VALUE_ARRAY(longs, long);
METRO_HANDLE_ARRAY(nodes, node);

extern node *a, *b;
extern leaf *l, *m;
extern longs *values;
extern nodes *handles;
extern node_handle root;
extern METRO_HANDLE(leaf) leaves[2];
extern METRO_WEAK(node) watched;
END

compile() {
    local compiler=$1 code=$2
    shift 2
    printf '#include <metro.h>\n#include "prelude.h"\n%s\n' "$code" |
        "$compiler" -std=c11 -fsyntax-only -I"$scratch" -I"$srcdir/libmetro/include" "$@" -x c -
}

only_the_control_compiles() {
    local compiler=$1 mistake=$2 control=$3
    command -v "$compiler" >/dev/null || tap_skip "$compiler is not installed"
    compile "$compiler" "$control" -Wall -Wextra -Wpedantic -Werror
    if compile "$compiler" "$mistake"; then
        echo "this compiles: $mistake"
        return 1
    fi
}

# Most cases share a file of mistakes and a file of controls, which is much quicker. C++ has each
# in a namespace with the prelude, since it reports a template's error only once.
echo '#include <metro.h>' | tee "$scratch"/{mistakes,controls}.{c,cpp} >/dev/null
echo '#include "prelude.h"' | tee -a "$scratch"/{mistakes,controls}.c >/dev/null

# add_to_files EXTENSION NAME BEFORE MISTAKE CONTROL AFTER
add_to_files() {
    printf '%s\n#line 1 "%s"\n%s\n%s\n' "$3" "$2" "$4" "$6" >>"$scratch/mistakes.$1"
    printf '%s\n#line 1 "%s"\n%s\n%s\n' "$3" "$2" "$5" "$6" >>"$scratch/controls.$1"
}

# in_cplusplus NAME MISTAKE CONTROL
in_cplusplus() {
    add_to_files cpp "$1" "namespace n$((++serial)) {"$'\n#include "prelude.h"' "$2" "$3" '}'
}

# refuses_each EXTENSION COMPILER OPTION...
refuses_each() {
    local extension=$1 pedantic=-Wpedantic
    shift
    command -v "$1" >/dev/null || tap_skip "$1 is not installed"
    # ISO C++ has no flexible arrays.
    [ "$extension" = c ] || pedantic=-Wno-pedantic
    set -- "$@" -fsyntax-only -I"$scratch" -I"$srcdir/libmetro/include"
    "$@" -Wall -Wextra "$pedantic" -Werror "$scratch/controls.$extension"
    "$@" -w "$scratch/mistakes.$extension" 2>&1 |
        sed -En 's/^([^:]*):[0-9]+:.*(error:|required from|requested here).*/\1/p' \
            >"$scratch/refused"
    echo "these compile:"
    ! sed -n 's/^#line 1 "\(.*\)"$/\1/p' "$scratch/mistakes.$extension" |
        grep -Fxvf "$scratch/refused"
}

# declaration NAME MISTAKE CONTROL
declaration() {
    local compiler
    in_cplusplus "$@"
    for compiler in gcc clang; do
        tap_case "$compiler refuses $1" only_the_control_compiles "$compiler" "$2" "$3"
    done
}

statement() {
    add_to_files c "$1" "void f$((++serial))(void) {" "$2;" "$3;" '}'
    in_cplusplus "$1" "void f() { $2; }" "void f() { $3; }"
}

field() {
    declaration "METRO_TYPE of $1" "METRO_TYPE(mixed, $2);" "METRO_TYPE(mixed, $3);"
}

statement "-> on a handle" 'a->next->value = 1' 'metro_get(a->next)->value = 1'
statement "* on a handle" '(*a->next).value = 1' '(*metro_get(a->next)).value = 1'
statement "handle = pointer" 'a->next = b' 'metro_set(a->next, b)'
statement "pointer = handle" 'b = a->next' 'b = metro_get(a->next)'
statement "handle = handle" 'a->next = b->next' 'metro_set(a->next, metro_get(b->next))'
statement "assigning a struct that has a handle" '*a = *b' '*l = *m'
statement "metro_set of another type" 'metro_set(a->next, l)' 'metro_set(a->next, b)'
statement "metro_set of a handle" 'metro_set(a->next, root)' 'metro_set(a->next, metro_get(root))'
statement "metro_set of an integer" 'metro_set(a->next, 1L)' 'metro_set(a->next, NULL)'
statement "metro_set on a pointer" 'metro_set(a, b)' 'metro_set(root, b)'
statement "metro_get of a pointer" 'a = metro_get(b)' 'a = metro_get(root)'
statement "metro_new with no METRO_TYPE" '(void)metro_new(mixed)' '(void)metro_new(node)'

statement "metro_get of a weak handle" 'a = metro_get(watched)' 'a = metro_weak_get(watched)'
statement "metro_weak_set on a handle" 'metro_weak_set(root, a)' 'metro_weak_set(watched, a)'
statement "metro_weak_set of another type" 'metro_weak_set(watched, l)' 'metro_weak_set(watched, a)'
statement "metro_exchange of another type" 'a = metro_exchange(root, l)' 'a = metro_exchange(root, b)'
statement "metro_compare_and_swap of another type" \
    'metro_compare_and_swap(root, l, a)' 'metro_compare_and_swap(root, NULL, a)'
statement "metro_copy of another type" 'metro_copy(node, a, l)' 'metro_copy(node, a, b)'
statement "metro_copy_handles of another type" \
    'metro_copy_handles(&root, leaves, 1)' 'metro_copy_handles(&root, &a->next, 1)'
statement "metro_aim at another type" 'METRO_SCOPE; METRO_LOCAL(node, n, a); metro_aim(n, l)' \
    'METRO_SCOPE; METRO_LOCAL(node, n, NULL); a = metro_aim(n, b)'
statement "METRO_LOCAL with no scope" \
    'METRO_LOCAL(node, n, a); b = n' 'METRO_SCOPE; METRO_LOCAL(node, n, a); b = n'

statement "a jump past METRO_SCOPE" 'if (a) goto out; METRO_SCOPE; out: b = a' \
    'METRO_SCOPE; if (a) goto out; out: b = a'
statement "a case past METRO_BORROW" 'switch (l->value) { case 0:; METRO_BORROW; default:; }' \
    'switch (l->value) { case 0: { METRO_BORROW; } break; default:; }'
flex_of() {
    echo "typedef struct { long n; node_handle k[$1]; } v; METRO_TYPE(v, k);" \
        "void f(void) { (void)metro_new_flex(v, k, 8); }"
}
declaration "metro_new_flex of an array with a size" "$(flex_of 1)" "$(flex_of '')"

field "a number" number handle
field "an array of numbers" numbers handles
field "a pointer" pointer handle
field "an array of pointers" pointers handles
field "a pointer to a handle" to_handle handle
field "an array of pointers to handles" to_handles grid
field "a missing field" absent handle
field "a whole nested struct" inner inner.handle
field "a nested number" inner.number inner.handle
field "a number after handles" 'handle, grid, number' 'handle, grid, handles'

wide() {
    local fields
    fields=$(seq -s , -f 'h%g' "$1")
    echo "typedef struct wide { node_handle $fields; } wide; METRO_TYPE(wide, $fields);"
}
declaration "METRO_TYPE of 65 fields" "$(wide 65)" "$(wide 64)"

packed() {
    echo "typedef struct __attribute__((packed)) tight { char lead[$1]; node_handle h; } tight;"
    echo "METRO_TYPE(tight, h);"
}
declaration "METRO_TYPE of a misaligned handle" "$(packed 7)" "$(packed 8)"

declaration "a value array of handles" \
    'METRO_VALUE_ARRAY(list, node_handle);' 'METRO_HANDLE_ARRAY(list, node);'
declaration "a value array of structs that have handles" \
    'METRO_VALUE_ARRAY(list, node);' 'METRO_VALUE_ARRAY(list, leaf);'
declaration "an element past METRO_MAX_ELEMENT" \
    'typedef struct { char c[METRO_MAX_ELEMENT + 1]; } big; METRO_VALUE_ARRAY(list, big);' \
    'typedef struct { char c[METRO_MAX_ELEMENT]; } big; METRO_VALUE_ARRAY(list, big);'

statement "metro_array_get on values" \
    '(void)metro_array_get(values, 0)' '(void)metro_array_get(handles, 0)'
statement "metro_array_set on values" \
    'metro_array_set(values, 0, NULL)' 'metro_array_set(handles, 0, NULL)'
statement "metro_array_load on handles" \
    '(void)metro_array_load(handles, 0)' '(void)metro_array_load(values, 0)'
statement "metro_array_store on handles" \
    'metro_array_store(handles, 0, 0)' 'metro_array_store(values, 0, 0)'
statement "metro_array_set of another type" \
    'metro_array_set(handles, 0, l)' 'metro_array_set(handles, 0, a)'

statement "metro_root_add of a pointer's address" 'metro_root_add(&a)' 'metro_root_add(&root)'
statement "metro_root_add of an object" 'metro_root_add(a)' 'metro_root_add(&root)'
statement "metro_root_add without &" 'metro_root_add(root)' 'metro_root_add(&root)'
statement "metro_root_remove of a number" \
    'metro_root_remove(&a->value)' 'metro_root_remove(&root)'

# A handle's const member is what forbids assignment. C requires that through arrays too, but clang
# does not look into them.
needs_const_in_arrays() {
    if compile "$1" 'struct s { struct { const int c; } a[2]; } x, y; void f(void) { x = y; }'; then
        tap_skip "$1 overlooks const members in arrays"
    fi
    only_the_control_compiles "$@"
}

for compiler in gcc clang; do
    for use in 'METRO_VALUE_ARRAY(list, pair);' 'void f(pair *x, pair *y) { *x = *y; }'; do
        tap_case "$compiler refuses, when a pair is an array of handles, $use" \
            needs_const_in_arrays "$compiler" \
            "typedef struct { node_handle two[2]; } pair; $use" \
            "typedef struct { long two[2]; } pair; $use"
    done
done

in_cplusplus "initializing a handle from another" \
    'node_handle copy = root;' 'node_handle &alias = root;'
in_cplusplus "moving a handle" \
    'node_handle moved = static_cast<node_handle &&>(root);' 'node_handle null = {};'
in_cplusplus "copying a struct that has handles in an array" \
    'struct s { node_handle h[2]; } x, y = x;' 'struct s { long h[2]; } x, y = x;'
in_cplusplus "metro_new of a type with a destructor" \
    'struct s { ~s(); }; METRO_TYPE(s); s *x = metro_new(s);' \
    'struct s { void f(); }; METRO_TYPE(s); s *x = metro_new(s);'
in_cplusplus "METRO_LOCAL in a lambda with no scope" \
    'void f() { METRO_SCOPE; [] { METRO_LOCAL(node, n, a); b = n; }(); }' \
    'void f() { METRO_SCOPE; [] { METRO_SCOPE; METRO_LOCAL(node, n, a); b = n; }(); }'

tap_case "gcc refuses each statement" refuses_each c gcc -std=c11 -ftrack-macro-expansion=0
tap_case "clang refuses each statement" refuses_each c clang -std=c11 -ferror-limit=0
tap_case "g++ refuses each mistake" refuses_each cpp g++ -std=c++11 -ftrack-macro-expansion=0
tap_case "clang++ refuses each mistake" refuses_each cpp clang++ -std=c++11 -ferror-limit=0
tap_end

/* A Scheme value is one pointer: a tagged integer, a constant outside the heap, or an object whose
 * Metro type is its Scheme type. NULL is no value.
 *
 * Every function here takes held values, and returns a value held by the caller's scope. None
 * returns NULL for want of memory: see error.h. */
#ifndef SCHEME_VALUE_H
#define SCHEME_VALUE_H

#include "error.h"

#include <metro.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

typedef void *value;

/* ---- Constants ---- */

#define CHARACTER_COUNT 0x110000

/* Only the addresses matter, so neither takes any memory. */
extern char constants[5];
extern char characters[CHARACTER_COUNT];

#define NIL ((value)&constants[0])
#define FALSE ((value)&constants[1])
#define TRUE ((value)&constants[2])
#define UNSPECIFIED ((value)&constants[3])
#define END_OF_FILE ((value)&constants[4])

static inline value boolean(bool truth)
{
    return truth ? TRUE : FALSE;
}

static inline bool is_code_point(int64_t n)
{
    return n >= 0 && n < CHARACTER_COUNT && (n < 0xd800 || n > 0xdfff);
}

static inline value character(uint32_t code_point)
{
    return &characters[code_point];
}

static inline bool is_character(value v)
{
    return (uintptr_t)v - (uintptr_t)characters < CHARACTER_COUNT;
}

static inline bool fits_integer(int64_t n)
{
    return n >= METRO_INT_MIN && n <= METRO_INT_MAX;
}

static inline value from_size(size_t n)
{
    return metro_from_int((int64_t)n);
}

/* ---- Objects ---- */

typedef struct pair {
    METRO_ANY car;
    METRO_ANY cdr;
} pair;
METRO_TYPE(pair, car, cdr);

typedef struct real {
    double number;
} real;
METRO_TYPE(real);

typedef struct string {
    size_t length;
    uint32_t chars[];
} string;
METRO_TYPE(string);

typedef struct symbol {
    METRO_HANDLE(string) name;
} symbol;
METRO_TYPE(symbol, name);

typedef struct vector {
    size_t length;
    METRO_ANY items[];
} vector;
METRO_TYPE(vector, items);

typedef struct record {
    METRO_HANDLE(pair) type; /* the name, and the names of the fields */
    METRO_ANY fields[];
} record;
METRO_TYPE(record, type, fields);

typedef struct weak_box {
    METRO_WEAK(void) content;
} weak_box;
METRO_TYPE(weak_box, content);

typedef struct error_object {
    error_kind kind;
    METRO_ANY message;
    METRO_ANY irritants;
} error_object;
METRO_TYPE(error_object, message, irritants);

/* A list that grows at its end. */
typedef struct queue {
    METRO_ANY first;
    METRO_HANDLE(pair) last;
    size_t length;
} queue;
METRO_TYPE(queue, first, last);

#define NEW(T) ((T *)allocated(metro_new(T)))
#define NEW_FLEX(T, member, count) ((T *)allocated(metro_new_flex(T, member, count)))

/* v as a `T *`, or an error. */
#define AS(T, v) ((T *)expected(metro_cast(T, v), v, #T))

static inline void *expected(void *cast, value v, const char *type_name)
{
    if (!cast)
        fail_type(v, type_name);
    return cast;
}

/* Each of these fails unless v is such a number. */
int64_t as_integer(value v);
size_t as_index(value v, size_t end);
uint32_t as_character(value v);

typedef struct span {
    size_t start;
    size_t end;
} span;

/* From an optional start and an optional end, in a sequence of that length. */
span as_span(const value *bounds, size_t length);

/* An index at which such a sequence has room for the part. */
size_t as_place(value v, span part, size_t length);

value make_real(double number);
vector *make_vector(size_t length, value fill);
weak_box *make_weak_box(value content);
error_object *make_error(error_kind kind, value message, value irritants);

bool is_eqv(value a, value b);
bool is_equal(value a, value b);

/* ---- Lists ---- */

static inline value cons(value first, value rest)
{
    pair *const p = NEW(pair);
    metro_set(p->car, first);
    metro_set(p->cdr, rest);
    return p;
}

static inline bool is_pair(value v)
{
    return metro_cast(pair, v) != NULL;
}

value car(value v);
value cdr(value v);

typedef struct list_shape {
    size_t pairs;
    enum {
        LIST_PROPER,
        LIST_DOTTED,
        LIST_CIRCULAR,
    } end;
} list_shape;

list_shape shape_of(value list);

/* Fails unless the list is proper. */
size_t length_of(value list);

/* The entry of an association list whose key is `key` itself, or NULL. */
pair *assq(value key, value entries);

value list_of(const value *items, size_t count);
vector *list_to_vector(value list);
value vector_to_list(const vector *v);

queue *queue_new(void);
void queue_add(queue *q, value item);

/* The items, with `tail` after them. */
value queue_finish(queue *q, value tail);

#endif

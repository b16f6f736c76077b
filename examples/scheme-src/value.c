#include "value.h"

#include "text.h"

#include <math.h>

char constants[5];
char characters[CHARACTER_COUNT];

int64_t as_integer(value v)
{
    if (!metro_is_int(v))
        fail_type(v, "exact integer");
    return metro_to_int(v);
}

size_t as_index(value v, size_t end)
{
    const int64_t index = as_integer(v);
    if (index < 0 || (size_t)index >= end)
        fail(v, "out of range");
    return (size_t)index;
}

uint32_t as_character(value v)
{
    if (!is_character(v))
        fail_type(v, "character");
    return (uint32_t)((char *)v - characters);
}

span as_span(const value *bounds, size_t length)
{
    const size_t end = bounds[0] && bounds[1] ? as_index(bounds[1], length + 1) : length;
    return (span){bounds[0] ? as_index(bounds[0], end + 1) : 0, end};
}

size_t as_place(value v, span part, size_t length)
{
    const size_t at = as_index(v, length + 1);
    if (part.end - part.start > length - at)
        fail(v, "no room for %zu items at this index", part.end - part.start);
    return at;
}

value make_real(double number)
{
    real *const r = NEW(real);
    r->number = number;
    return r;
}

vector *make_vector(size_t length, value fill)
{
    vector *const v = NEW_FLEX(vector, items, length);
    v->length = length;
    for (size_t i = 0; i < length; i++)
        metro_set(v->items[i], fill);
    return v;
}

weak_box *make_weak_box(value content)
{
    weak_box *const b = NEW(weak_box);
    if (metro_weak_set(b->content, content) != 0)
        fail_memory();
    return b;
}

error_object *make_error(error_kind kind, value message, value irritants)
{
    error_object *const e = NEW(error_object);
    e->kind = kind;
    metro_set(e->message, message);
    metro_set(e->irritants, irritants);
    return e;
}

bool is_eqv(value a, value b)
{
    if (a == b)
        return true;
    const real *const x = metro_cast(real, a);
    const real *const y = x ? metro_cast(real, b) : NULL;
    if (!y)
        return false;
    return x->number == y->number ? !signbit(x->number) == !signbit(y->number)
                                  : isnan(x->number) && isnan(y->number);
}

static bool are_equal_vectors(const vector *a, const vector *b)
{
    bool is_same = a->length == b->length;
    for (size_t i = 0; is_same && i < a->length; i++) {
        METRO_SCOPE;
        is_same = is_equal(metro_get(a->items[i]), metro_get(b->items[i]));
    }
    return is_same;
}

static bool are_equal_lists(value a, value b)
{
    METRO_SCOPE;
    value marked_a = NULL;
    value marked_b = NULL;
    for (size_t step = 1; is_pair(a) && is_pair(b); step++) {
        /* Two circular lists that come round to the same places have shown no difference. */
        if (a == marked_a && b == marked_b)
            return true;
        if (!(step & (step - 1))) {
            marked_a = a;
            marked_b = b;
        }
        if (!is_equal(car(a), car(b)))
            return false;
        a = cdr(a);
        b = metro_keep(cdr(b), a, marked_a, marked_b);
    }
    return is_equal(a, b);
}

bool is_equal(value a, value b)
{
    if (is_eqv(a, b))
        return true;
    check_depth();
    if (is_pair(a) && is_pair(b))
        return are_equal_lists(a, b);
    if (metro_cast(vector, a) && metro_cast(vector, b))
        return are_equal_vectors(a, b);
    return metro_cast(string, a) && metro_cast(string, b) && string_compare(a, b) == 0;
}

value car(value v)
{
    return metro_get(AS(pair, v)->car);
}

value cdr(value v)
{
    return metro_get(AS(pair, v)->cdr);
}

/* Brent's method: a cycle leads back to the pair marked at the last power of two. */
list_shape shape_of(value list)
{
    METRO_SCOPE;
    METRO_LOCAL(void, rest, list);
    METRO_LOCAL(void, marked, NULL);
    size_t pairs = 0;
    for (const pair *p; (p = metro_cast(pair, rest)); metro_aim(rest, metro_get(p->cdr))) {
        if (rest == marked)
            return (list_shape){pairs, LIST_CIRCULAR};
        pairs++;
        if (!(pairs & (pairs - 1)))
            metro_aim(marked, rest);
    }
    return (list_shape){pairs, rest == NIL ? LIST_PROPER : LIST_DOTTED};
}

size_t length_of(value list)
{
    const list_shape shape = shape_of(list);
    if (shape.end != LIST_PROPER)
        fail_type(list, "proper list");
    return shape.pairs;
}

pair *assq(value key, value entries)
{
    METRO_SCOPE;
    for (; entries != NIL; entries = metro_keep(cdr(entries))) {
        pair *const entry = car(entries);
        if (car(entry) == key)
            metro_return(entry);
    }
    return NULL;
}

value list_of(const value *items, size_t count)
{
    METRO_SCOPE;
    METRO_LOCAL(void, list, NIL);
    while (count--)
        metro_aim(list, cons(items[count], list));
    metro_return(list);
}

vector *list_to_vector(value list)
{
    vector *const v = make_vector(length_of(list), NULL);
    METRO_SCOPE;
    for (size_t i = 0; i < v->length; i++, list = metro_keep(cdr(list)))
        metro_set(v->items[i], car(list));
    return v;
}

value vector_to_list(const vector *v)
{
    METRO_SCOPE;
    METRO_LOCAL(void, list, NIL);
    for (size_t i = v->length; i--;)
        metro_aim(list, cons(metro_get(v->items[i]), list));
    metro_return(list);
}

queue *queue_new(void)
{
    queue *const q = NEW(queue);
    metro_set(q->first, NIL);
    return q;
}

static void attach(queue *q, value tail)
{
    pair *const last = metro_get(q->last);
    if (last)
        metro_set(last->cdr, tail);
    else
        metro_set(q->first, tail);
}

void queue_add(queue *q, value item)
{
    METRO_SCOPE;
    pair *const last = cons(item, NIL);
    attach(q, last);
    metro_set(q->last, last);
    q->length++;
}

value queue_finish(queue *q, value tail)
{
    attach(q, tail);
    return metro_get(q->first);
}

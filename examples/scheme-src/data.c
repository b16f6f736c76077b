/* Primitives on pairs, vectors, records, tables and weak boxes. */
#include "code.h"
#include "table.h"
#include "text.h"

#define TYPE_TEST(T)                                    \
    static value is_a_##T(const value *args)            \
    {                                                   \
        return boolean(metro_cast(T, args[0]) != NULL); \
    }

TYPE_TEST(pair)
TYPE_TEST(string)
TYPE_TEST(symbol)
TYPE_TEST(vector)
TYPE_TEST(hash_table)
TYPE_TEST(weak_box)
TYPE_TEST(error_object)

static value is_procedure(const value *args)
{
    return boolean(metro_cast(closure, args[0]) || metro_cast(primitive, args[0]));
}

static value is_false(const value *args)
{
    return boolean(args[0] == FALSE);
}

static value is_null(const value *args)
{
    return boolean(args[0] == NIL);
}

static value is_list(const value *args)
{
    return boolean(shape_of(args[0]).end == LIST_PROPER);
}

static value are_eq(const value *args)
{
    return boolean(args[0] == args[1]);
}

static value are_eqv(const value *args)
{
    return boolean(is_eqv(args[0], args[1]));
}

static value are_equal(const value *args)
{
    return boolean(is_equal(args[0], args[1]));
}

static value pair_new(const value *args)
{
    return cons(args[0], args[1]);
}

static value pair_car(const value *args)
{
    return car(args[0]);
}

static value pair_cdr(const value *args)
{
    return cdr(args[0]);
}

static value pair_set_car(const value *args)
{
    metro_set(AS(pair, args[0])->car, args[1]);
    return UNSPECIFIED;
}

static value pair_set_cdr(const value *args)
{
    metro_set(AS(pair, args[0])->cdr, args[1]);
    return UNSPECIFIED;
}

static value list_length(const value *args)
{
    return from_size(length_of(args[0]));
}

static value vector_new(const value *args)
{
    return make_vector(as_index(args[0], SIZE_MAX), args[1] ? args[1] : FALSE);
}

static value vector_length(const value *args)
{
    return from_size(AS(vector, args[0])->length);
}

static value vector_ref(const value *args)
{
    const vector *const v = AS(vector, args[0]);
    return metro_get(v->items[as_index(args[1], v->length)]);
}

static value vector_set(const value *args)
{
    vector *const v = AS(vector, args[0]);
    metro_set(v->items[as_index(args[1], v->length)], args[2]);
    return UNSPECIFIED;
}

static value vector_copy_into(const value *args)
{
    vector *const to = AS(vector, args[0]);
    const vector *const from = AS(vector, args[2]);
    const span part = as_span(args + 3, from->length);
    const size_t at = as_place(args[1], part, to->length);
    metro_copy_handles(to->items + at, from->items + part.start, part.end - part.start);
    return UNSPECIFIED;
}

static value vector_from_list(const value *args)
{
    return list_to_vector(args[0]);
}

static value record_new(const value *args)
{
    size_t count = 0;
    while (args[1 + count])
        count++;
    record *const r = NEW_FLEX(record, fields, count);
    metro_set(r->type, AS(pair, args[0]));
    for (size_t i = 0; i < count; i++)
        metro_set(r->fields[i], args[1 + i]);
    return r;
}

/* These take the record, its type, and the index of a field. */
static value is_record(const value *args)
{
    const record *const r = metro_cast(record, args[0]);
    return boolean(r && metro_get(r->type) == args[1]);
}

static record *checked_record(const value *args)
{
    if (is_record(args) == FALSE)
        fail(args[0], "not a record of type %s",
             string_to_utf8(metro_get(AS(symbol, car(args[1]))->name)));
    return args[0];
}

static value record_ref(const value *args)
{
    const record *const r = checked_record(args);
    return metro_get(r->fields[as_index(args[2], metro_flex_length(r, fields))]);
}

static value record_set(const value *args)
{
    record *const r = checked_record(args);
    metro_set(r->fields[as_index(args[2], metro_flex_length(r, fields))], args[3]);
    return UNSPECIFIED;
}

static value hash_table_new(const value *args)
{
    return table_new(args[0] == FALSE ? TABLE_EQV : TABLE_EQUAL);
}

static value weak_table_new(const value *args)
{
    (void)args;
    return table_new(TABLE_WEAK);
}

static value hash_table_ref(const value *args)
{
    value content = table_get(AS(hash_table, args[0]), args[1]);
    return content ? content : args[2];
}

/* With two arguments, it deletes. */
static value hash_table_set(const value *args)
{
    table_set(AS(hash_table, args[0]), args[1], args[2]);
    return UNSPECIFIED;
}

static value hash_table_count(const value *args)
{
    return from_size(table_count(AS(hash_table, args[0])));
}

static value hash_table_entries(const value *args)
{
    return table_entries(AS(hash_table, args[0]));
}

static value weak_box_new(const value *args)
{
    return make_weak_box(args[0]);
}

static value weak_box_value(const value *args)
{
    value content = metro_weak_get(AS(weak_box, args[0])->content);
    return content ? content : args[1] ? args[1] : FALSE;
}

static value error_new(const value *args)
{
    return make_error(ERROR_GENERAL, args[0], args[1]);
}

static value error_message(const value *args)
{
    return metro_get(AS(error_object, args[0])->message);
}

static value error_irritants(const value *args)
{
    return metro_get(AS(error_object, args[0])->irritants);
}

static value is_error_of(value v, error_kind kind)
{
    const error_object *const e = metro_cast(error_object, v);
    return boolean(e && e->kind == kind);
}

static value is_read_error(const value *args)
{
    return is_error_of(args[0], ERROR_READ);
}

static value is_file_error(const value *args)
{
    return is_error_of(args[0], ERROR_FILE);
}

static value is_memory_error(const value *args)
{
    return is_error_of(args[0], ERROR_MEMORY);
}

const primitive_definition data_primitives[] = {
    {"pair?", is_a_pair, 1, 1, OP_IS_PAIR},
    {"string?", is_a_string, 1, 1, OP_NONE},
    {"symbol?", is_a_symbol, 1, 1, OP_NONE},
    {"vector?", is_a_vector, 1, 1, OP_NONE},
    {"hash-table?", is_a_hash_table, 1, 1, OP_NONE},
    {"weak-box?", is_a_weak_box, 1, 1, OP_NONE},
    {"error-object?", is_a_error_object, 1, 1, OP_NONE},
    {"procedure?", is_procedure, 1, 1, OP_NONE},
    {"not", is_false, 1, 1, OP_NOT},
    {"null?", is_null, 1, 1, OP_IS_NULL},
    {"list?", is_list, 1, 1, OP_NONE},
    {"eq?", are_eq, 2, 2, OP_IS_EQ},
    {"eqv?", are_eqv, 2, 2, OP_NONE},
    {"equal?", are_equal, 2, 2, OP_NONE},
    {"cons", pair_new, 2, 2, OP_CONS},
    {"car", pair_car, 1, 1, OP_CAR},
    {"cdr", pair_cdr, 1, 1, OP_CDR},
    {"set-car!", pair_set_car, 2, 2, OP_SET_CAR},
    {"set-cdr!", pair_set_cdr, 2, 2, OP_SET_CDR},
    {"length", list_length, 1, 1, OP_NONE},
    {"make-vector", vector_new, 1, 2, OP_NONE},
    {"vector-length", vector_length, 1, 1, OP_NONE},
    {"vector-ref", vector_ref, 2, 2, OP_VECTOR_REF},
    {"vector-set!", vector_set, 3, 3, OP_VECTOR_SET},
    {"vector-copy!", vector_copy_into, 3, 5, OP_NONE},
    {"list->vector", vector_from_list, 1, 1, OP_NONE},
    {"%record", record_new, 1, ANY_NUMBER, OP_NONE},
    {"%record?", is_record, 2, 2, OP_NONE},
    {"%record-ref", record_ref, 3, 3, OP_NONE},
    {"%record-set!", record_set, 4, 4, OP_NONE},
    {"%make-hash-table", hash_table_new, 1, 1, OP_NONE},
    {"make-weak-hash-table", weak_table_new, 0, 0, OP_NONE},
    {"hash-table-ref/default", hash_table_ref, 3, 3, OP_NONE},
    {"hash-table-set!", hash_table_set, 3, 3, OP_NONE},
    {"hash-table-delete!", hash_table_set, 2, 2, OP_NONE},
    {"hash-table-size", hash_table_count, 1, 1, OP_NONE},
    {"hash-table->alist", hash_table_entries, 1, 1, OP_NONE},
    {"make-weak-box", weak_box_new, 1, 1, OP_NONE},
    {"weak-box-value", weak_box_value, 1, 2, OP_NONE},
    {"%make-error", error_new, 2, 2, OP_NONE},
    {"error-object-message", error_message, 1, 1, OP_NONE},
    {"error-object-irritants", error_irritants, 1, 1, OP_NONE},
    {"read-error?", is_read_error, 1, 1, OP_NONE},
    {"file-error?", is_file_error, 1, 1, OP_NONE},
    {"memory-error?", is_memory_error, 1, 1, OP_NONE},
    {0},
};

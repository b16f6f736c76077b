/* Primitives on ports, files, the process and the heap. library/io.scm makes the ports optional. */
#include "notation.h"
#include "syntax.h"
#include "text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *as_path(value v)
{
    const string *const s = AS(string, v);
    for (size_t i = 0; i < s->length; i++)
        if (!s->chars[i])
            fail(v, "a file name has a NUL");
    return string_to_utf8(s);
}

static value standard_port(const value *args)
{
    const size_t descriptor = as_index(args[0], 3);
    if (descriptor == 0)
        return port_on_stream(stdin, "stdin", PORT_INPUT);
    return descriptor == 1 ? port_on_stream(stdout, "stdout", PORT_OUTPUT)
                           : port_on_stream(stderr, "stderr", PORT_OUTPUT);
}

static value open_input_file(const value *args)
{
    return port_open_file(as_path(args[0]), PORT_INPUT);
}

static value open_output_file(const value *args)
{
    return port_open_file(as_path(args[0]), PORT_OUTPUT);
}

static value open_input_string(const value *args)
{
    return port_open_text(AS(string, args[0]), "string");
}

static value open_output_string(const value *args)
{
    (void)args;
    return port_open_buffer();
}

static value get_output_string(const value *args)
{
    const port *const p = AS(port, args[0]);
    if (p->file || p->direction != PORT_OUTPUT)
        fail_type(args[0], "output string port");
    return port_contents(p);
}

static value close_port(const value *args)
{
    port_close(AS(port, args[0]));
    return UNSPECIFIED;
}

static value is_input_port(const value *args)
{
    const port *const p = metro_cast(port, args[0]);
    return boolean(p && p->direction == PORT_INPUT);
}

static value is_output_port(const value *args)
{
    const port *const p = metro_cast(port, args[0]);
    return boolean(p && p->direction == PORT_OUTPUT);
}

static value is_open_port(const value *args)
{
    return boolean(!AS(port, args[0])->is_closed);
}

static value character_or_end(int32_t c)
{
    return c == EOF ? END_OF_FILE : character((uint32_t)c);
}

static value read_char(const value *args)
{
    return character_or_end(port_read(AS(port, args[0])));
}

static value peek_char(const value *args)
{
    return character_or_end(port_peek(AS(port, args[0])));
}

static value read_one(const value *args)
{
    return read_datum(AS(port, args[0]), &(size_t){0});
}

static value display_one(const value *args)
{
    print(AS(port, args[1]), args[0], PRINT_DISPLAY);
    return UNSPECIFIED;
}

static value write_one(const value *args)
{
    print(AS(port, args[1]), args[0], PRINT_WRITE);
    return UNSPECIFIED;
}

static value flush_port(const value *args)
{
    port_flush(AS(port, args[0]));
    return UNSPECIFIED;
}

static value file_exists(const value *args)
{
    return boolean(access(as_path(args[0]), F_OK) == 0);
}

static value delete_file(const value *args)
{
    const char *const path = as_path(args[0]);
    if (unlink(path) != 0)
        fail_as(ERROR_FILE, "cannot delete %s: %s", path, strerror(errno));
    return UNSPECIFIED;
}

static value compile_form(const value *args)
{
    return compile(args[0], user_environment());
}

static value end_process(const value *args)
{
    const int status = args[0] == TRUE ? 0 : args[0] == FALSE ? 1 : (int)as_index(args[0], 256);
    exit(ports_finish() || status ? status : EXIT_FAILURE);
}

static value current_jiffy(const value *args)
{
    (void)args;
    return from_size(metro_now());
}

static value collect_garbage(const value *args)
{
    (void)args;
    ports_collect();
    return UNSPECIFIED;
}

static value heap_statistics(const value *args)
{
    (void)args;
    struct metro_stats stats;
    metro_stats(&stats, sizeof stats);
    const value entries[] = {
        cons(intern_utf8("cycles"), from_size(stats.cycles)),
        cons(intern_utf8("allocated-bytes"), from_size(stats.allocated_bytes)),
        cons(intern_utf8("live-bytes"), from_size(stats.live_bytes)),
        cons(intern_utf8("resident-bytes"), from_size(stats.resident_bytes)),
        cons(intern_utf8("moved-objects"), from_size(stats.moved_objects)),
    };
    return list_of(entries, COUNT(entries));
}

const primitive_definition system_primitives[] = {
    {"%standard-port", standard_port, 1, 1, OP_NONE},
    {"open-input-file", open_input_file, 1, 1, OP_NONE},
    {"open-output-file", open_output_file, 1, 1, OP_NONE},
    {"open-input-string", open_input_string, 1, 1, OP_NONE},
    {"open-output-string", open_output_string, 0, 0, OP_NONE},
    {"get-output-string", get_output_string, 1, 1, OP_NONE},
    {"close-port", close_port, 1, 1, OP_NONE},
    {"input-port?", is_input_port, 1, 1, OP_NONE},
    {"output-port?", is_output_port, 1, 1, OP_NONE},
    {"%open?", is_open_port, 1, 1, OP_NONE},
    {"%read-char", read_char, 1, 1, OP_NONE},
    {"%peek-char", peek_char, 1, 1, OP_NONE},
    {"%read", read_one, 1, 1, OP_NONE},
    {"%display", display_one, 2, 2, OP_NONE},
    {"%write", write_one, 2, 2, OP_NONE},
    {"%flush", flush_port, 1, 1, OP_NONE},
    {"file-exists?", file_exists, 1, 1, OP_NONE},
    {"delete-file", delete_file, 1, 1, OP_NONE},
    {"%compile", compile_form, 1, 1, OP_NONE},
    {"%exit", end_process, 1, 1, OP_NONE},
    {"current-jiffy", current_jiffy, 0, 0, OP_NONE},
    {"collect-garbage", collect_garbage, 0, 0, OP_NONE},
    {"heap-statistics", heap_statistics, 0, 0, OP_NONE},
    {0},
};

/* Textual ports, on files and on strings. A file that the program drops is closed by a finalizer.
 *
 * Files are written in UTF-8. They are read as UTF-8, or as UTF-16 after that byte-order mark, and
 * CRLF or CR is read as one newline. */
#ifndef SCHEME_PORT_H
#define SCHEME_PORT_H

#include "value.h"

#include <stdio.h>

typedef enum port_direction {
    PORT_INPUT,
    PORT_OUTPUT,
} port_direction;

typedef enum port_encoding {
    ENCODING_UNKNOWN,
    ENCODING_UTF8,
    ENCODING_UTF16LE,
    ENCODING_UTF16BE,
} port_encoding;

typedef struct port {
    METRO_HANDLE(char) name;
    METRO_HANDLE(string) text; /* of a string port, which has no file */
    METRO_HANDLE(metro_finalizer) closer;
    FILE *file;
    size_t position; /* in the text */
    size_t line;
    int32_t peeked;
    port_direction direction;
    port_encoding encoding;
    bool has_peeked;
    bool is_after_cr;
    bool is_closed;
} port;
METRO_TYPE(port, name, text, closer);

/* The port never closes this file. */
port *port_on_stream(FILE *file, const char *name, port_direction direction);
port *port_open_file(const char *path, port_direction direction);
port *port_open_text(string *text, const char *name);
port *port_open_buffer(void);
void port_close(port *p);

/* Collects, and closes every file that is no longer reachable. */
void ports_collect(void);

/* Flushes every file, for exit. False if any output was lost, which stderr has been told. */
bool ports_finish(void);

/* A code point, or EOF. */
int32_t port_peek(port *p);
int32_t port_read(port *p);

/* A read error at that line of the port. */
_Noreturn void port_fail(const port *p, size_t line, const char *problem);

void port_write(port *p, uint32_t code_point);
void port_write_ascii(port *p, const char *text);
void port_write_string(port *p, const string *s);
void port_flush(port *p);

/* What has been written to a buffer. */
string *port_contents(const port *buffer);

#endif

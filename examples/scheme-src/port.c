#include "port.h"

#include "text.h"

#include <errno.h>
#include <string.h>

#define BYTE_ORDER_MARK 0xfeff
#define FIRST_BUFFER_LENGTH 24

static bool has_lost_output;

static port *port_new(const char *name, port_direction direction)
{
    port *const p = NEW(port);
    metro_set(p->name, strcpy(allocated(metro_new_bytes(strlen(name) + 1)), name));
    p->direction = direction;
    p->line = 1;
    return p;
}

port *port_on_stream(FILE *file, const char *name, port_direction direction)
{
    port *const p = port_new(name, direction);
    p->file = file;
    return p;
}

port *port_open_text(string *text, const char *name)
{
    port *const p = port_new(name, PORT_INPUT);
    metro_set(p->text, text);
    return p;
}

port *port_open_buffer(void)
{
    port *const p = port_new("string", PORT_OUTPUT);
    metro_set(p->text, string_new(FIRST_BUFFER_LENGTH));
    return p;
}

static _Noreturn void fail_file(const port *p, const char *action)
{
    const char *const reason = strerror(errno);
    fail_as(ERROR_FILE, "cannot %s %s: %s", action, metro_get(p->name), reason);
}

/* A finalizer's object is intact, with all that it points to, so the name is there to report. */
static void close_dropped_file(void *object, void *unused)
{
    (void)unused;
    const port *const p = object;
    if (p->file && fclose(p->file) != 0) {
        const char *const reason = strerror(errno);
        fprintf(stderr, "scheme: cannot write %s: %s\n", metro_get(p->name), reason);
        has_lost_output = true;
    }
}

void ports_collect(void)
{
    metro_collect();
    metro_finalizers_run(SIZE_MAX);
}

port *port_open_file(const char *path, port_direction direction)
{
    metro_finalizers_run(SIZE_MAX);
    /* All allocation comes first, so that running out of memory cannot leak the file. */
    port *const p = port_new(path, direction);
    metro_set(p->closer, allocated(metro_finalizer_add(p, close_dropped_file, NULL)));

    const char *const mode = direction == PORT_INPUT ? "re" : "we";
    p->file = fopen(path, mode);
    if (!p->file && (errno == EMFILE || errno == ENFILE)) {
        ports_collect();
        p->file = fopen(path, mode);
    }
    if (!p->file)
        fail_file(p, "open");
    return p;
}

void port_close(port *p)
{
    p->is_closed = true;
    metro_finalizer *const closer = metro_exchange(p->closer, NULL);
    if (closer && metro_finalizer_cancel(closer) && fclose(p->file) != 0)
        fail_file(p, "write");
}

bool ports_finish(void)
{
    if (fflush(NULL) != 0) {
        fprintf(stderr, "scheme: cannot write the last of the output: %s\n", strerror(errno));
        return false;
    }
    return !has_lost_output;
}

void port_fail(const port *p, size_t line, const char *problem)
{
    error_context = NULL;
    fail_as(ERROR_READ, "%s:%zu: %s", metro_get(p->name), line, problem);
}

static void require(port *p, port_direction direction)
{
    if (p->direction != direction)
        fail_type(p, direction == PORT_INPUT ? "input port" : "output port");
    if (p->is_closed)
        fail(p, "the port is closed");
}

static int32_t read_utf8(FILE *file, int first)
{
    uint8_t bytes[MAX_UTF8_BYTES] = {(uint8_t)first};
    for (size_t i = 1; i < utf8_length(bytes[0]); i++) {
        const int next = getc_unlocked(file);
        if ((next & 0xc0) != 0x80) {
            ungetc(next, file);
            break;
        }
        bytes[i] = (uint8_t)next;
    }
    return utf8_decode(bytes);
}

static int32_t read_utf16_unit(const port *p, int first)
{
    const int second = getc_unlocked(p->file);
    if (first == EOF || second == EOF)
        return MALFORMED;
    return p->encoding == ENCODING_UTF16LE ? second << 8 | first : first << 8 | second;
}

static int32_t read_utf16(const port *p, int first)
{
    const int32_t high = read_utf16_unit(p, first);
    if (high < 0xd800 || high > 0xdfff)
        return high;
    const int32_t low = high < 0xdc00 ? read_utf16_unit(p, getc_unlocked(p->file)) : MALFORMED;
    return low < 0xdc00 || low > 0xdfff ? MALFORMED
                                        : 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00);
}

static int32_t decode(port *p)
{
    const int first = getc_unlocked(p->file);
    if (first == EOF && ferror(p->file))
        fail_file(p, "read");
    if (first == EOF)
        return EOF;
    if (p->encoding == ENCODING_UNKNOWN) {
        /* Neither byte can start UTF-8. */
        p->encoding = first == 0xff   ? ENCODING_UTF16LE
                      : first == 0xfe ? ENCODING_UTF16BE
                                      : ENCODING_UTF8;
        const int32_t c =
            p->encoding == ENCODING_UTF8 ? read_utf8(p->file, first) : read_utf16(p, first);
        if (c == BYTE_ORDER_MARK)
            return decode(p);
        return p->encoding == ENCODING_UTF8 ? c : MALFORMED;
    }
    return p->encoding == ENCODING_UTF8 ? read_utf8(p->file, first) : read_utf16(p, first);
}

static int32_t next_in_file(port *p)
{
    int32_t c = decode(p);
    if (c == '\n' && p->is_after_cr)
        c = decode(p);
    p->is_after_cr = c == '\r';
    if (c == MALFORMED)
        port_fail(p, p->line,
                  p->encoding == ENCODING_UTF8 ? "not valid UTF-8; if this is text, save it as that"
                                               : "not valid UTF-16");
    return c == '\r' ? '\n' : c;
}

static int32_t next_in_text(port *p)
{
    METRO_BORROW;
    const string *const text = metro_peek(p->text);
    return p->position < text->length ? (int32_t)text->chars[p->position++] : EOF;
}

int32_t port_peek(port *p)
{
    require(p, PORT_INPUT);
    if (!p->has_peeked)
        p->peeked = p->file ? next_in_file(p) : next_in_text(p);
    p->has_peeked = true;
    return p->peeked;
}

int32_t port_read(port *p)
{
    const int32_t c = port_peek(p);
    p->has_peeked = false;
    p->line += c == '\n';
    return c;
}

static void append(port *p, uint32_t code_point)
{
    METRO_SCOPE;
    string *text = metro_get(p->text);
    if (p->position == text->length) {
        string *const larger = string_new(2 * text->length);
        memcpy(larger->chars, text->chars, text->length * sizeof text->chars[0]);
        metro_set(p->text, text = larger);
    }
    text->chars[p->position++] = code_point;
}

void port_write(port *p, uint32_t code_point)
{
    require(p, PORT_OUTPUT);
    if (!p->file) {
        append(p, code_point);
        return;
    }
    char bytes[MAX_UTF8_BYTES];
    const size_t length = utf8_encode(code_point, bytes);
    if (fwrite_unlocked(bytes, 1, length, p->file) != length)
        fail_file(p, "write");
}

void port_write_ascii(port *p, const char *text)
{
    for (; *text; text++)
        port_write(p, (uint8_t)*text);
}

void port_write_string(port *p, const string *s)
{
    for (size_t i = 0; i < s->length; i++)
        port_write(p, s->chars[i]);
}

void port_flush(port *p)
{
    require(p, PORT_OUTPUT);
    if (p->file && fflush(p->file) != 0)
        fail_file(p, "write");
}

string *port_contents(const port *buffer)
{
    return substring(metro_get(buffer->text), 0, buffer->position);
}

/* A Scheme interpreter on Metro. value.h and stack.h are the places to start reading. */
#include "machine.h"
#include "notation.h"
#include "stack.h"
#include "syntax.h"
#include "text.h"

#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXIT_USAGE 2

/* The files of library/, joined by the Makefile. */
extern const unsigned char library_source[];

typedef struct session {
    METRO_HANDLE(port) source;
    METRO_HANDLE(port) messages;
    char **arguments; /* the program's file, if there is one, and what follows it */
    size_t line;      /* of the form that is being run */
    bool is_prompt;
    bool is_terminal;
    bool is_reading;
    bool is_finished;
} session;
METRO_TYPE(session, source, messages);

static session the;

static void print_help(void)
{
    puts("usage: scheme [FILE [ARGUMENT...]]\n"
         "Runs a Scheme program, in a subset of R7RS that docs/examples.md describes. With no\n"
         "FILE, it reads expressions from standard input and prints their values, and goes on\n"
         "after an error. Ctrl-C stops an expression, and Ctrl-D ends the input.\n"
         "\n"
         "METRO_CONF tunes the collector, as in METRO_CONF=heap_limit:64M.\n"
         "\n"
         "Exit status: what the program gives to exit; or 0 success; 1 an error that was not\n"
         "handled; 2 a bad option, FILE or METRO_CONF.");
}

static void load_library(void)
{
    port *const from = port_open_text(string_from_utf8((const char *)library_source), "library");
    for (;;) {
        METRO_SCOPE;
        value form = read_datum(from, &(size_t){0});
        if (form == END_OF_FILE)
            return;
        machine_run((value[]){compile(form, library_environment())}, 1);
    }
}

static void start(void)
{
    metro_set(the.messages, port_on_stream(stderr, "stderr", PORT_OUTPUT));
    symbols_start();
    environments_start();
    restore_reserve();
    load_library();

    queue *const arguments = queue_new();
    for (char **argument = the.arguments; *argument; argument++)
        queue_add(arguments, string_from_utf8(*argument));
    machine_run((value[]){library_value("%start"), queue_finish(arguments, NIL)}, 2);
    metro_set(the.source, the.is_prompt ? library_value("%console")
                                        : port_open_file(the.arguments[0], PORT_INPUT));
}

static void run_next_form(void)
{
    if (the.is_terminal) {
        fputs("> ", stdout);
        fflush(stdout);
    }
    the.is_reading = true;
    value form = read_datum(metro_get(the.source), &the.line);
    the.is_reading = false;
    the.is_finished = form == END_OF_FILE;
    if (the.is_finished)
        return;
    value call[] = {library_value("%run"), compile(form, user_environment()),
                    boolean(the.is_prompt)};
    restore_reserve();
    machine_run(call, COUNT(call));
    if (the.is_prompt)
        fflush(stdout);
}

static void print_error(port *to, const error_object *e)
{
    value message = metro_get(e->message);
    print(to, message, metro_cast(string, message) ? PRINT_DISPLAY : PRINT_BRIEF);
    const char *separator = ": ";
    const string *const text = metro_cast(string, message);
    if (text && text->length && text->chars[text->length - 1] == ':')
        separator = " ";
    value irritants = metro_get(e->irritants);
    for (size_t left = shape_of(irritants).pairs; left--; irritants = cdr(irritants)) {
        port_write_ascii(to, separator);
        print(to, car(irritants), PRINT_BRIEF);
        separator = " ";
    }
}

static void report_error(void)
{
    value thrown = take_error();
    const error_object *const e = metro_cast(error_object, thrown);
    port *const to = metro_get(the.messages);
    const port *const source = metro_get(the.source);
    fflush(stdout);
    if (!source || (e && e->kind == ERROR_FILE && the.is_reading))
        fputs("scheme: ", stderr);
    else if (!the.is_reading || !e || e->kind != ERROR_READ) /* those say where they are */
        fprintf(stderr, "%s:%zu: ", metro_get(source->name), the.line);
    if (!to) {
        fputs("out of memory", stderr);
    } else if (e) {
        print_error(to, e);
    } else {
        fputs("raised and not handled: ", stderr);
        print(to, thrown, PRINT_BRIEF);
    }
    const char *const trace = stack_take_trace();
    fprintf(stderr, "%s%s\n", *trace ? "\n  within " : "", trace);
}

/* Closing the scope lets go of all that the action held, wherever it jumped from. */
static bool attempt_in_scope(void (*action)(void))
{
    const metro_scope scope = metro_scope_open();
    const bool has_succeeded = attempt(action);
    metro_scope_close(scope);
    return has_succeeded;
}

static bool succeeds(void (*action)(void))
{
    if (attempt_in_scope(action))
        return true;
    if (!attempt_in_scope(report_error))
        fputs("(the rest of this message is lost)\n", stderr);
    return false;
}

static void skip_rest_of_line(void)
{
    port *const source = metro_get(the.source);
    for (int32_t c = 0; c != '\n' && c != EOF;)
        c = port_read(source);
}

static int run_forms(void)
{
    int status = EXIT_SUCCESS;
    while (!the.is_finished) {
        if (succeeds(run_next_form))
            continue;
        if (!the.is_terminal)
            status = EXIT_FAILURE;
        /* Past text that cannot be read, only a person can say where the next form starts. */
        if (!the.is_prompt || (the.is_reading && !(the.is_terminal && succeeds(skip_rest_of_line))))
            return EXIT_FAILURE;
    }
    if (the.is_terminal)
        putchar('\n');
    return status;
}

int main(int argc, char **argv)
{
    if (argc > 1 && (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))) {
        print_help();
        return EXIT_SUCCESS;
    }
    if (argc > 1 && argv[1][0] == '-') {
        fprintf(stderr, "scheme: %s: no such option; try --help\n", argv[1]);
        return EXIT_USAGE;
    }
    the.arguments = argv + 1;
    the.is_prompt = argc == 1;
    the.is_terminal = the.is_prompt && isatty(STDIN_FILENO);
    setlocale(LC_CTYPE, "C.UTF-8");

    if (metro_init(NULL) != 0)
        return EXIT_USAGE;
    if (metro_root_add_struct(session, &the) != 0 || !errors_start()) {
        fputs("scheme: out of memory\n", stderr);
        return EXIT_USAGE;
    }
    if (!succeeds(start))
        return EXIT_USAGE;
    if (the.is_terminal)
        machine_catch_interrupts();
    const int status = run_forms();
    return ports_finish() ? status : EXIT_FAILURE;
}

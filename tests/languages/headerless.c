/* A program that knows libmetro only by the names and layouts that another language would.
 * usage: headerless LIBRARY */
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define LENGTH 200

typedef struct cell {
    int64_t value;
    uintptr_t next;
} cell;

static struct {
    const void *(*type_create)(const char *, size_t, size_t, const void *, size_t);
    cell *(*alloc)(const void *);
    uint64_t (*scope_open)(void);
    void (*scope_close)(uint64_t);
    cell *(*handle_get)(const uintptr_t *);
    void (*handle_set)(uintptr_t *, const cell *);
    int (*root_add)(uintptr_t *);
    void (*collect)(void);
    void (*shutdown)(void);
} metro;

static const void *cell_type;
static uintptr_t list;
static pthread_barrier_t turn;

static void require(int holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "headerless: %s\n", what);
        exit(1);
    }
}

#define FIND(name) require((*(void **)&metro.name = dlsym(library, "metro_" #name)) != NULL, #name)

static void *load(const char *path)
{
    void *const library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    require(library != NULL, dlerror());
    FIND(type_create);
    FIND(alloc);
    FIND(scope_open);
    FIND(scope_close);
    FIND(handle_get);
    FIND(handle_set);
    FIND(root_add);
    FIND(collect);
    FIND(shutdown);
    return library;
}

static void push(int64_t from, int64_t to)
{
    for (int64_t value = from; value <= to; value++) {
        const uint64_t scope = metro.scope_open();
        cell *const head = metro.alloc(cell_type);
        require(head != NULL, "no memory");
        head->value = value;
        metro.handle_set(&head->next, metro.handle_get(&list));
        metro.handle_set(&list, head);
        metro.scope_close(scope);
    }
}

static void check_list(int64_t length)
{
    metro.collect();
    metro.collect();
    const uint64_t scope = metro.scope_open();
    for (const cell *it = metro.handle_get(&list); it; it = metro.handle_get(&it->next))
        require(it->value == length--, "a cell is wrong");
    require(length == 0, "cells are missing");
    metro.scope_close(scope);
}

/* It starts before dlopen, and its exit runs the library's hook after dlclose. */
static void *elder(void *unused)
{
    pthread_barrier_wait(&turn);
    push(1, LENGTH);
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t thread;
    require(argc == 2 && !dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD), "it is loaded already");
    pthread_barrier_init(&turn, NULL, 2);
    require(pthread_create(&thread, NULL, elder, NULL) == 0, "no thread");

    void *library = load(argv[1]);
    const struct {
        size_t offset;
        size_t count;
        const char *name;
    } next = {sizeof(int64_t), 1, "next"};
    cell_type = metro.type_create("cell", sizeof(cell), _Alignof(cell), &next, 1);
    require(cell_type && metro.root_add(&list) == 0, "no type, or no root");
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    check_list(LENGTH);

    require(dlclose(library) == 0, "dlclose failed");
    pthread_barrier_wait(&turn);
    pthread_join(thread, NULL);

    library = load(argv[1]);
    push(LENGTH + 1, LENGTH + 2);
    check_list(LENGTH + 2);
    metro.shutdown();
    return dlclose(library);
}

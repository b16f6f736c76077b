#include "pass.h"

#include "console.h"
#include "index.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUFFER_BYTES 65536U

typedef struct pass {
    word_index *index;
    tally *counts;
    bool (*carry_on)(const tally *so_far);
    uint8_t buffer[BUFFER_BYTES];
} pass;

/* Folders are expected to have odd things in them, but a path that the user named gets a word. */
static void note(const FTSENT *file, uint64_t *counter, const char *problem)
{
    (*counter)++;
    if (file->fts_level == FTS_ROOTLEVEL)
        warn_once(file->fts_path, problem);
}

static void note_error(pass *p, const FTSENT *file, int error)
{
    /* A file that has left its folder since the listing is no longer part of the input. */
    if (error == ENOENT && file->fts_level != FTS_ROOTLEVEL)
        return;
    p->counts->unreadable_paths++;
    warn_once(file->fts_path, strerror(error));
}

/* Fills the buffer after its first `size` bytes, unless the file ends. Returns 0 or an errno. */
static int refill(pass *p, int fd, scanner *scan, size_t size)
{
    ssize_t got = 1;
    while (size < BUFFER_BYTES && (got = read(fd, p->buffer + size, BUFFER_BYTES - size)) > 0)
        size += (size_t)got;
    scan->next = p->buffer;
    scan->end = p->buffer + size;
    scan->is_last_piece = got <= 0;
    return got < 0 ? errno : 0;
}

static bool has_nul(encoding from, const uint8_t *bytes, size_t size)
{
    if (from == UTF8)
        return memchr(bytes, 0, size);
    for (size_t i = 0; i + 1 < size; i += 2)
        if (!bytes[i] && !bytes[i + 1])
            return true;
    return false;
}

/* Carries on from the first piece of a text file, which is in the buffer. */
static pass_result index_text(pass *p, const FTSENT *file, int fd, scanner *scan)
{
    if (!index_add_file(p->index, file->fts_path))
        return PASS_OUT_OF_MEMORY;
    p->counts->text_files++;
    for (;;) {
        for (const spelling *word = scan_word(scan); word; word = scan_word(scan))
            if (!index_add_word(p->index, word))
                return PASS_OUT_OF_MEMORY;
        p->counts->bytes += (uint64_t)(scan->next - p->buffer);
        if (scan->is_last_piece)
            break;
        if (!p->carry_on(p->counts))
            return PASS_STOPPED;
        const size_t left_over = (size_t)(scan->end - scan->next);
        memmove(p->buffer, scan->next, left_over);
        const int error = refill(p, fd, scan, left_over);
        if (error)
            note_error(p, file, error);
    }
    if (scan->saw_malformed)
        note(file, &p->counts->malformed_files,
             "not valid UTF-8 or UTF-16, so the stray bytes split words; convert it with iconv");
    return PASS_OK;
}

static pass_result index_file(pass *p, const FTSENT *file)
{
    /* O_NONBLOCK, since the file may have become a FIFO since it was listed. */
    const int fd = open(file->fts_accpath, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0) {
        note_error(p, file, errno);
        return PASS_OK;
    }
    pass_result result = PASS_OK;
    scanner scan = {0};
    const int error = refill(p, fd, &scan, 0);
    const size_t size = (size_t)(scan.end - scan.next);
    scan.encoding = detect_encoding(p->buffer, size);
    if (error)
        note_error(p, file, error);
    else if (has_nul(scan.encoding, p->buffer, size))
        note(file, &p->counts->binary_files,
             "skipped: it has a NUL, so it is binary, UTF-32, or UTF-16 with no byte-order mark");
    else
        result = index_text(p, file, fd, &scan);
    close(fd);
    return result;
}

static pass_result visit(pass *p, const FTSENT *file)
{
    switch (file->fts_info) {
    case FTS_F:
        return index_file(p, file);
    case FTS_SL:
    case FTS_SLNONE:
        note(file, &p->counts->links, "skipped: a symbolic link that leads nowhere");
        break;
    case FTS_DEFAULT:
        note(file, &p->counts->special_files, "skipped: a pipe, socket or device, not a file");
        break;
    case FTS_DNR:
    case FTS_ERR:
    case FTS_NS:
        note_error(p, file, file->fts_errno);
        break;
    default:
        break;
    }
    return PASS_OK;
}

/* A fixed order numbers the files alike in every pass. */
static int by_name(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

static pass_result walk(pass *p, char *path)
{
    char *const roots[] = {path, NULL};
    FTS *const tree = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, by_name);
    int error = tree ? 0 : errno;
    pass_result result = PASS_OK;
    while (tree && result == PASS_OK) {
        errno = 0;
        const FTSENT *const file = fts_read(tree);
        if (!file) {
            error = errno;
            break;
        }
        result = p->carry_on(p->counts) ? visit(p, file) : PASS_STOPPED;
    }
    if (error) {
        p->counts->unreadable_paths++;
        warn_once(path, strerror(error));
    }
    if (tree)
        fts_close(tree);
    return result;
}

pass_result run_pass(char *const *paths, tally *counts, bool (*carry_on)(const tally *so_far))
{
    /* Until it is published, this scope alone keeps the new index alive. */
    METRO_SCOPE;
    *counts = (tally){0};
    pass p = {.index = index_new(), .counts = counts, .carry_on = carry_on};
    pass_result result = p.index ? PASS_OK : PASS_OUT_OF_MEMORY;
    for (; *paths && result == PASS_OK; paths++)
        result = walk(&p, *paths);
    if (result == PASS_OK)
        index_publish(p.index);
    return result;
}

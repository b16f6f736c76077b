/* Makes one kind of call to the system fail, and keeps account of what libmetro takes from it.
 * The linker's --wrap sends the library's calls here: see local.am. */
#ifndef TESTS_FAILURE_FAULTS_H
#define TESTS_FAILURE_FAULTS_H

#include <stdbool.h>
#include <stdint.h>

typedef enum fault {
    FAULT_MMAP,
    FAULT_MPROTECT,
    FAULT_MADVISE,
    FAULT_MLOCK,
    FAULT_MALLOC,
    FAULT_THREAD,
    FAULT_KEY,
    FAULT_ATFORK,
    FAULT_EVENTFD,
    FAULT_FILE,
    FAULT_TRACE,
    FAULT_MEMBARRIER,
    FAULT_HINT,
    FAULT_FUTEX,
    FAULT_CLOCK,
    FAULT_COUNT
} fault;

/* Before any fork. The count of calls is shared with every descendant. */
void faults_begin(void);

/* The nth such call from now fails. If `lasts`, so does every later one, until faults_lift. */
void faults_arm(fault kind, uint64_t nth, bool lasts);
void faults_lift(void);
bool faults_are_armed(void);

/* Whether a call has failed since faults_arm, and with what errno. */
bool faults_struck(void);
int faults_error(void);

/* Lines that the library has written to stderr. */
uint64_t faults_messages(void);

/* Reads of `path` get `text`. Any other file of cgroups is then missing. */
void faults_mock_cgroup_file(const char *path, const char *text);

/* What the process has taken through these calls and not given back, and its descriptors. */
typedef struct holdings {
    int64_t mapped_bytes;
    int64_t threads;
    int64_t blocks;
    int64_t descriptors;
} holdings;

holdings faults_holdings(void);

#endif

/* A walk is a chain of dependent loads, and then the stack must be hashed and looked up. Most of
 * that is saved by a memo of each thread's recent walks.
 *
 * A walk is a function of its first frame and of the stack words it uses: return addresses, and
 * those saved frame pointers that a later rule depends on. The memo lists these words, as a trace.
 * If a later call has the same first frame and each word is unchanged, a walk would go the same
 * way and end with the same id. The loads of that test are independent of each other. They are made
 * in the walk's order and stop at the first difference, so they touch nothing that a walk would
 * not. */
#include "stacks/capture.h"

#include "base/lock.h"
#include "base/memory.h"
#include "common/settings.h"
#include "stacks/depot.h"

#include <pthread.h>

#define MEMO_SETS 512
#define MEMO_WAYS 8
#define MEMO_WORDS 32768
#define TRACE_HEADER_WORDS (sizeof(trace) / sizeof(uint64_t))
#define LONGEST_TRACE (TRACE_HEADER_WORDS + 2 * (size_t)MTR_MAX_DEPTH)

/* Sampling unwinds the first few calls from each site, and then one in so many. */
#define FIRST_SAMPLES 16
#define SAMPLE_PERIOD 128

typedef struct trace {
    uint64_t site_key;
    uintptr_t sp;
    uintptr_t bp; /* or 0, if the walk did not depend on it */
    uint32_t stack;
    uint32_t word_count;
    uint64_t words[]; /* the value, and above it the distance from sp in words */
} trace;

typedef struct mtr_memo {
    struct mtr_memo *next_spare;
    size_t used; /* of `traces`; the first word is never used */
    mtr_site sites[MTR_SITE_COUNT];
    uint16_t sets[MEMO_SETS][MEMO_WAYS]; /* indexes into `traces`, the last used first */
    uint64_t frames[MTR_MAX_DEPTH];
    uint64_t traces[MEMO_WORDS];
} memo;

MTR_THREAD_LOCAL mtr_capture_state mtr_capture;

static uint32_t depth_limit = 1;
static bool sampling;
static bool started;
static pthread_key_t ending_key;
static memo *spare_memos; /* under the tables lock */

/* Returns false if a trace cannot hold the word. */
static bool note(trace *record, uintptr_t address)
{
    const uintptr_t distance = (address - record->sp) / sizeof(uintptr_t);
    const uintptr_t value = address ? *(const uintptr_t *)address : 0;
    record->words[record->word_count++] = value | distance << MTR_ADDRESS_BITS;
    return address && distance <= UINT16_MAX && value <= MTR_ADDRESS_MASK;
}

/* Fills `record`, if given, and leaves its stack 0 if it cannot stand for the walk. */
static uint32_t walk(const mtr_call *call, uint64_t *frames, size_t limit, trace *record)
{
    mtr_frame frame = call->frame;
    size_t depth = 0;
    bool traceable = record != NULL;
    bool bp_is_first = true;
    uintptr_t unnoted_bp = 0; /* where the present bp was read, unless that is in the trace */
    for (bool more = true; more;) {
        const mtr_rule rule = mtr_rule_for(frame.ip);
        frames[depth++] = (frame.ip & MTR_ADDRESS_MASK) | (uint64_t)rule.module << MTR_ADDRESS_BITS;
        if (depth == limit || rule.kind >= MTR_RULE_OUTERMOST)
            break;
        if (traceable && rule.kind != MTR_RULE_FROM_SP) {
            if (bp_is_first)
                record->bp = frame.bp;
            traceable = rule.kind != MTR_RULE_SIGNAL && frame.bp &&
                        (!unnoted_bp || note(record, unnoted_bp));
            unnoted_bp = 0;
        }
        const uintptr_t cfa_source = frame.bp + (uintptr_t)(intptr_t)rule.cfa_offset;
        uintptr_t ip_source = 0;
        uintptr_t bp_source = 0;
        more = mtr_frame_step(&frame, rule, &ip_source, &bp_source);
        if (traceable && ip_source && rule.kind == MTR_RULE_REALIGNED)
            traceable = record->word_count < MTR_MAX_DEPTH / 2 && note(record, cfa_source);
        traceable =
            traceable && record->word_count < 2 * MTR_MAX_DEPTH - 2 && note(record, ip_source);
        if (bp_source) {
            unnoted_bp = bp_source;
            bp_is_first = false;
        }
    }
    const uint32_t stack = mtr_depot_put(call->entry, false, frames, depth);
    if (traceable)
        record->stack = stack;
    return stack;
}

static bool still_holds(const trace *record, const mtr_call *call)
{
    if (record->site_key != mtr_site_key(call->frame.ip, call->entry) ||
        record->sp != call->frame.sp || (record->bp && record->bp != call->frame.bp))
        return false;
    const uintptr_t *const stack = (const uintptr_t *)record->sp;
    for (size_t i = 0; i < record->word_count; i++)
        if (stack[record->words[i] >> MTR_ADDRESS_BITS] != (record->words[i] & MTR_ADDRESS_MASK))
            return false;
    return true;
}

static void forget_traces(memo *own)
{
    memset(own->sets, 0, sizeof own->sets);
    own->used = 1;
}

static void promote(uint16_t *set, size_t way, uint16_t index)
{
    for (; way; way--)
        set[way] = set[way - 1];
    set[0] = index;
}

static uint32_t recall_or_walk(memo *own, const mtr_call *call)
{
    uint16_t *const set =
        own->sets[mtr_hash_word(call->frame.ip ^ call->frame.sp << 12) % MEMO_SETS];
    for (size_t way = 0; way < MEMO_WAYS && set[way]; way++) {
        const trace *const known = (const trace *)&own->traces[set[way]];
        if (still_holds(known, call)) {
            promote(set, way, set[way]);
            return known->stack;
        }
    }
    if (own->used + LONGEST_TRACE > MEMO_WORDS)
        forget_traces(own);
    trace *const record = (trace *)&own->traces[own->used];
    *record = (trace){.site_key = mtr_site_key(call->frame.ip, call->entry), .sp = call->frame.sp};
    const uint32_t stack = walk(call, own->frames, depth_limit, record);
    if (record->stack) {
        promote(set, MEMO_WAYS - 1, (uint16_t)own->used);
        own->used += TRACE_HEADER_WORDS + record->word_count;
    }
    return stack;
}

static uint32_t caller_alone(const mtr_call *call)
{
    const uint64_t module = mtr_rule_for(call->frame.ip).module;
    const uint64_t frame = call->frame.ip | module << MTR_ADDRESS_BITS;
    return mtr_depot_put(call->entry, true, &frame, 1);
}

static void count_sample(mtr_site *sites, const mtr_call *call)
{
    const uint64_t key = mtr_site_key(call->frame.ip, call->entry);
    mtr_site *const site = &sites[mtr_hash_word(call->frame.ip) % MTR_SITE_COUNT];
    if (site->key != key)
        *site = (mtr_site){.key = key, .stack = caller_alone(call)};
    if (++site->unwound == 0)
        site->unwound = FIRST_SAMPLES;
    /* An uneven period cannot fall into step with a loop. */
    if (site->unwound >= FIRST_SAMPLES)
        site->to_skip =
            (uint16_t)(SAMPLE_PERIOD / 2 + mtr_hash_word(site->unwound) % SAMPLE_PERIOD);
}

static void retire_memo(void *value)
{
    memo *const own = value;
    mtr_capture = (mtr_capture_state){.ending = true};
    mtr_lock_take(&mtr_tables_lock);
    own->next_spare = spare_memos;
    spare_memos = own;
    mtr_lock_release(&mtr_tables_lock);
}

static memo *adopt_memo(void)
{
    mtr_lock_take(&mtr_tables_lock);
    memo *own = spare_memos;
    if (own)
        spare_memos = own->next_spare;
    mtr_lock_release(&mtr_tables_lock);
    if (!own)
        own = mtr_zone_take(&mtr_space.tables, sizeof *own);
    if (own)
        pthread_setspecific(ending_key, own);
    return own;
}

/* This thread's memo, good for the code now loaded; or NULL. */
static memo *current_memo(void)
{
    const uint32_t unloads = atomic_load_explicit(&mtr_unload_count, memory_order_relaxed);
    memo *own = mtr_capture.memo;
    if (MTR_LIKELY(own && mtr_capture.unload_count == unloads))
        return own;
    if (!own && (!started || mtr_capture.ending || !(own = adopt_memo())))
        return NULL;
    forget_traces(own);
    memset(own->sites, 0, sizeof own->sites);
    mtr_capture.memo = own;
    mtr_capture.sites = sampling ? own->sites : NULL;
    mtr_capture.unload_count = unloads;
    return own;
}

static MTR_NOINLINE uint32_t walk_without_memo(const mtr_call *call)
{
    uint64_t frames[MTR_MAX_DEPTH];
    return walk(call, frames, depth_limit, NULL);
}

MTR_INLINE uint32_t capture(const mtr_call *call, bool is_sample)
{
    /* A signal handler has interrupted this very code, and allocates. */
    if (MTR_UNLIKELY(mtr_capture.busy))
        return 0;
    mtr_capture.busy = true;
    atomic_signal_fence(memory_order_seq_cst);
    memo *const own = current_memo();
    const uint32_t stack = own ? recall_or_walk(own, call) : walk_without_memo(call);
    if (is_sample && mtr_capture.sites)
        count_sample(mtr_capture.sites, call);
    atomic_signal_fence(memory_order_seq_cst);
    mtr_capture.busy = false;
    return stack;
}

uint32_t mtr_capture_slowly(const mtr_call *call)
{
    return capture(call, true);
}

uint32_t mtr_capture_whole(const mtr_call *call)
{
    return capture(call, false);
}

bool mtr_capture_start(uint32_t depth, bool sampled)
{
    if (!mtr_unwinder_start() || pthread_key_create(&ending_key, retire_memo) != 0)
        return false;
    depth_limit = depth;
    sampling = sampled;
    started = true;
    return true;
}

/* libunwind reads the DWARF, but only once for each return address. It is asked to step out of a
 * make-believe frame whose registers hold impossible addresses, in a memory where loading from such
 * an address gives the same address with one more bit set. The caller's registers then spell out
 * how they were computed, as "loaded from sp + 40", and that is the rule.
 *
 * The shim uses an address space of its own, through libunwind's remote interface. So libunwind
 * never takes the loader's lock, never tests an address with its pipe, and keeps nothing in common
 * with a program that also uses it. */
#include "stacks/unwinder.h"

#include <dlfcn.h>
#include <libunwind.h>
#include <stddef.h>
#include <string.h>
#include <sys/resource.h>

#define SYMBOL_SP UINT64_C(0x1000800000000000)
#define SYMBOL_BP UINT64_C(0x2000800000000000)
#define SYMBOL_OTHER UINT64_C(0x3000800000000000)
#define LOADED UINT64_C(0x0100000000000000)
#define IS_SYMBOLIC(word) ((word) >> 60 != 0)

#define REGISTERS (UNW_X86_64_RIP + 1)
#define IN_CONTEXT(reg) (offsetof(ucontext_t, uc_mcontext.gregs) + (reg) * sizeof(greg_t))

/* Exported for remote unwinders, but declared in no installed header. */
#define search_unwind_table UNW_OBJ(dwarf_search_unwind_table)
int search_unwind_table(unw_addr_space_t space, unw_word_t ip, unw_dyn_info_t *table,
                        unw_proc_info_t *info, int need_unwind_info, void *machine);

typedef struct machine {
    unw_word_t registers[REGISTERS];
    bool lacks_information;
} machine;

/* The head of .eh_frame_hdr, in the one encoding that linkers write. */
typedef struct frame_index {
    uint8_t version_and_encodings[4];
    int32_t frames_offset;
    uint32_t entry_count;
} frame_index;

static unw_addr_space_t address_space;

static int find_procedure(unw_addr_space_t space, unw_word_t ip, unw_proc_info_t *info,
                          int need_unwind_info, void *argument)
{
    static const uint8_t expected[] = {1, 0x1b, 0x03, 0x3b};
    machine *const state = argument;
    struct dl_find_object object;
    int result = -UNW_ENOINFO;
    if (_dl_find_object((void *)ip, &object) == 0 && object.dlfo_eh_frame &&
        memcmp(object.dlfo_eh_frame, expected, sizeof expected) == 0) {
        const frame_index *const index = object.dlfo_eh_frame;
        unw_dyn_info_t table = {
            .start_ip = (unw_word_t)object.dlfo_map_start,
            .end_ip = (unw_word_t)object.dlfo_map_end,
            .format = UNW_INFO_FORMAT_REMOTE_TABLE,
            .u.rti = {.segbase = (unw_word_t)index,
                      .table_len = index->entry_count,
                      .table_data = (unw_word_t)(index + 1)},
        };
        result = search_unwind_table(space, ip, &table, info, need_unwind_info, state);
    }
    state->lacks_information |= result < 0;
    /* On any other error libunwind would go on to guess. */
    return result < 0 ? -UNW_EINVAL : result;
}

static void release_procedure(unw_addr_space_t space, unw_proc_info_t *info, void *argument)
{
    (void)space, (void)info, (void)argument;
}

static int find_dynamic_list(unw_addr_space_t space, unw_word_t *list, void *argument)
{
    (void)space, (void)argument;
    *list = 0;
    return -UNW_ENOINFO;
}

static int access_memory(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int write,
                         void *argument)
{
    (void)space, (void)argument;
    if (write || address < 4096)
        return -UNW_EINVAL;
    if (IS_SYMBOLIC(address))
        *value = address + LOADED;
    else
        memcpy(value, (const char *)address, sizeof *value);
    return 0;
}

static int access_register(unw_addr_space_t space, unw_regnum_t number, unw_word_t *value,
                           int write, void *argument)
{
    (void)space;
    const machine *const state = argument;
    if (write || number < 0 || number >= REGISTERS)
        return -UNW_EBADREG;
    *value = state->registers[number];
    return 0;
}

bool mtr_unwinder_start(void)
{
    unw_accessors_t accessors = {.find_proc_info = find_procedure,
                                 .put_unwind_info = release_procedure,
                                 .get_dyn_info_list_addr = find_dynamic_list,
                                 .access_mem = access_memory,
                                 .access_reg = access_register};
    unw_addr_space_t space = unw_create_addr_space(&accessors, 0);
    if (!space)
        return false;
    /* libunwind opens its pipe when first used. If it cannot, it tries again when it needs one,
     * which for us is never. So allow it no descriptor for that moment. */
    struct rlimit files;
    const bool limited = getrlimit(RLIMIT_NOFILE, &files) == 0 &&
                         setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, files.rlim_max}) == 0;
    unw_set_caching_policy(space, UNW_CACHE_NONE);
    if (limited)
        setrlimit(RLIMIT_NOFILE, &files);
    address_space = space;
    return true;
}

bool mtr_unwinder_is_ready(void)
{
    return address_space != NULL;
}

static unw_word_t register_of(unw_cursor_t *cursor, unw_regnum_t number)
{
    unw_word_t value = 0;
    return unw_get_reg(cursor, number, &value) == 0 ? value : 0;
}

/* Whether `word` is `symbol` plus an offset that a rule can hold. */
static bool is_near(unw_word_t word, unw_word_t symbol, int32_t *offset)
{
    const int64_t difference = (int64_t)(word - symbol);
    *offset = (int32_t)difference;
    return difference == *offset;
}

static mtr_rule interpret(unw_word_t ip, unw_word_t sp, unw_word_t bp)
{
    const mtr_rule unknown = {.kind = MTR_RULE_UNKNOWN};
    mtr_rule rule = {0};
    if (sp == SYMBOL_SP + IN_CONTEXT(REG_RSP) + LOADED &&
        ip == SYMBOL_SP + IN_CONTEXT(REG_RIP) + LOADED)
        return (mtr_rule){.kind = MTR_RULE_SIGNAL};
    if (ip != sp - sizeof ip + LOADED)
        return unknown;
    if (is_near(sp, SYMBOL_BP + LOADED, &rule.cfa_offset)) {
        rule.kind = MTR_RULE_REALIGNED;
        return bp == SYMBOL_BP + LOADED ? rule : unknown;
    }
    if (is_near(sp, SYMBOL_SP, &rule.cfa_offset) && rule.cfa_offset > 0)
        rule.kind = MTR_RULE_FROM_SP;
    else if (is_near(sp, SYMBOL_BP, &rule.cfa_offset))
        rule.kind = MTR_RULE_FROM_BP;
    else
        return unknown;
    int32_t bp_offset = 0;
    if (bp != SYMBOL_BP && (!is_near(bp, sp + LOADED, &bp_offset) || bp_offset >= 0 ||
                            bp_offset < INT8_MIN * 8 || bp_offset % 8))
        return unknown;
    rule.bp_offset_words = (int8_t)(bp_offset / 8);
    return rule;
}

mtr_rule mtr_unwinder_derive(uintptr_t ip)
{
    /* A cursor takes a kilobyte, and the program's stack may be small. */
    static unw_cursor_t cursor;
    static machine state;
    for (size_t i = 0; i < REGISTERS; i++)
        state.registers[i] = SYMBOL_OTHER;
    state.registers[UNW_X86_64_RSP] = SYMBOL_SP;
    state.registers[UNW_X86_64_RBP] = SYMBOL_BP;
    state.registers[UNW_X86_64_RIP] = ip - 1;
    state.lacks_information = false;

    const int stepped =
        unw_init_remote(&cursor, address_space, &state) == 0 ? unw_step(&cursor) : -1;
    if (stepped < 0 || state.lacks_information)
        return (mtr_rule){.kind = MTR_RULE_UNKNOWN};
    if (stepped == 0)
        return (mtr_rule){.kind = MTR_RULE_OUTERMOST};
    return interpret(register_of(&cursor, UNW_REG_IP), register_of(&cursor, UNW_REG_SP),
                     register_of(&cursor, UNW_X86_64_RBP));
}

bool mtr_unwinder_find_caller(uintptr_t function, mtr_caller *caller)
{
    enum {
        NEAREST_FRAMES = 16
    };
    static const unw_regnum_t saved[MTR_SAVED_REGISTERS] = {UNW_X86_64_RBX, UNW_X86_64_RBP,
                                                            UNW_X86_64_R12, UNW_X86_64_R13,
                                                            UNW_X86_64_R14, UNW_X86_64_R15};
    static const int in_context[MTR_SAVED_REGISTERS] = {REG_RBX, REG_RBP, REG_R12,
                                                        REG_R13, REG_R14, REG_R15};
    static unw_cursor_t cursor;
    static ucontext_t context;
    static machine state;
    if (!address_space || getcontext(&context) != 0)
        return false;
    const greg_t *const now = context.uc_mcontext.gregs;
    for (size_t i = 0; i < MTR_SAVED_REGISTERS; i++)
        state.registers[saved[i]] = (unw_word_t)now[in_context[i]];
    state.registers[UNW_X86_64_RSP] = (unw_word_t)now[REG_RSP];
    state.registers[UNW_X86_64_RIP] = (unw_word_t)now[REG_RIP];
    if (unw_init_remote(&cursor, address_space, &state) != 0)
        return false;

    for (size_t depth = 0; depth < NEAREST_FRAMES; depth++) {
        unw_proc_info_t procedure;
        if (unw_get_proc_info(&cursor, &procedure) != 0 || unw_step(&cursor) <= 0)
            return false;
        if (procedure.start_ip != function)
            continue;
        caller->frame =
            (mtr_frame){register_of(&cursor, UNW_REG_IP), register_of(&cursor, UNW_REG_SP),
                        register_of(&cursor, UNW_X86_64_RBP)};
        for (size_t i = 0; i < MTR_SAVED_REGISTERS; i++)
            caller->saved[i] = register_of(&cursor, saved[i]);
        return true;
    }
    return false;
}

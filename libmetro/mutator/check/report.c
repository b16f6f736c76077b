/* The words of a diagnosis. The pointer at fault may lead to a block that is being freed or reused,
 * so all that is reached through it is read in a way that cannot crash. */
#include "base/message.h"
#include "base/symbols.h"
#include "heap/shadow.h"
#include "mutator/check/parts.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define NAME_BYTES 64

__attribute__((format(printf, 1, 2))) static mtr_phrase phrase(const char *format, ...)
{
    mtr_phrase result;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

static bool read_type(metro_type *copy, char name[NAME_BYTES], const metro_type *type)
{
    return mtr_read_safely(copy, (uintptr_t)type, sizeof *copy) &&
           mtr_read_text_safely(name, NAME_BYTES, copy->name);
}

/* The type that is at `address`, or else the one that was. */
static const metro_type *type_at(uintptr_t address, size_t *offset)
{
    mtr_block block;
    if (mtr_find_block(address, &block)) {
        *offset = address - (uintptr_t)mtr_span_block(block.span, block.index);
        if (block.span->large_type)
            return block.span->large_type;
        uintptr_t header = 0;
        mtr_read_safely(&header, (uintptr_t)mtr_header(block), sizeof header);
        /* Poison has this flag too. */
        if (header && !(header & MTR_FORWARDED))
            return mtr_header_type(mtr_plain_header(header));
    }
    return mtr_shadow_epitaph(address, offset);
}

mtr_phrase mtr_name_object(const void *object)
{
    char name[NAME_BYTES];
    return read_type(&(metro_type){0}, name, type_at((uintptr_t)object, &(size_t){0}))
               ? phrase("an object of type %s", name)
               : phrase("the object at %p", object);
}

mtr_phrase mtr_name_field(const metro_type *type, size_t offset)
{
    metro_type copy;
    char type_name[NAME_BYTES];
    if (!read_type(&copy, type_name, type))
        return phrase("offset %zu of an unnamed type", offset);
    metro_field before = {0};
    metro_field field;
    for (size_t i = 0; i < mtr_min(copy.field_count, METRO_MAX_FIELDS) &&
                       mtr_read_safely(&field, (uintptr_t)&copy.fields[i], sizeof field);
         i++)
        if (field.count && field.offset <= offset && field.offset >= before.offset)
            before = field;

    char name[NAME_BYTES];
    if (!mtr_read_text_safely(name, sizeof name, before.name))
        return phrase("offset %zu of %s", offset, type_name);
    if (offset >= mtr_field_end(&before, SIZE_MAX))
        return phrase("offset %zu of %s, after field `%s`,", offset, type_name, name);
    if (before.count == 1)
        return phrase("field `%s` of %s", name, type_name);
    return phrase("field `%s[%zu]` of %s", name, (offset - before.offset) / sizeof(metro_handle),
                  type_name);
}

mtr_phrase mtr_name_field_at(const void *address)
{
    size_t offset;
    const metro_type *const type = type_at((uintptr_t)address, &offset);
    return type ? mtr_name_field(type, offset) : mtr_name_variable(address);
}

mtr_phrase mtr_name_variable(const void *address)
{
    const mtr_symbol symbol = mtr_symbol_at((uintptr_t)address);
    if (!symbol.name[0])
        return phrase("the handle at %p", address);
    return symbol.offset ? phrase("the handle %" PRIuPTR " bytes into variable `%s`", symbol.offset,
                                  symbol.name)
                         : phrase("variable `%s`", symbol.name);
}

/* A function whose last act is a call of Metro jumps to it, and leaves no return address. But the
 * call that does return there says which function that was. */
static bool find_tail_caller(mtr_call call, mtr_symbol *caller)
{
    *caller = mtr_symbol_at(mtr_call_target((uintptr_t)call.return_address));
    return caller->name[0] && !caller->offset && strncmp(caller->name, "metro_", 6) != 0;
}

/* One byte back is within the call itself. */
static mtr_symbol site_of(mtr_call call)
{
    return mtr_symbol_at((uintptr_t)call.return_address - 1);
}

static const char *function_of(const mtr_symbol *symbol)
{
    return symbol->name[0] ? symbol->name : "a function with no symbol";
}

mtr_phrase mtr_name_caller(mtr_call call)
{
    mtr_symbol caller;
    if (find_tail_caller(call, &caller))
        return phrase("%s", caller.name);
    caller = site_of(call);
    return mtr_call_target((uintptr_t)call.return_address)
               ? phrase("%s", function_of(&caller))
               : phrase("%s or what it calls through a pointer", function_of(&caller));
}

static void show_place(const char *relation, mtr_symbol symbol)
{
    mtr_warn("  %s %s (%s+%#" PRIxPTR ")", relation, function_of(&symbol), symbol.module,
             symbol.module_offset);
}

void mtr_accuse(mtr_call call, const char *advice, const char *format, ...)
{
    char mistake[448];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(mistake, sizeof mistake, format, arguments);
    va_end(arguments);

    if (!call.return_address) {
        mtr_warn("check: the collector finds that %s", mistake);
        mtr_die("  %s", advice);
    }
    mtr_warn("check: %s in %s: %s", call.name, mtr_name_caller(call).text, mistake);
    mtr_symbol caller;
    const bool is_tail_call = find_tail_caller(call, &caller);
    if (is_tail_call)
        show_place("at the end of", caller);
    show_place(is_tail_call ? "called by" : "in", site_of(call));
    mtr_die("  %s", advice);
}

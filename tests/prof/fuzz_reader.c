/* For libFuzzer: any bytes go through the reader, the analysis, every report and the plan. */
#include "prof/chrome.h"
#include "prof/fit.h"
#include "prof/json.h"
#include "prof/page.h"
#include "prof/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_plan(const recording *trace)
{
    const fit fitted =
        fit_model(trace, &(metro_config){.max_live = trace->cycles.count ? 0 : 4096});
    if (!isfinite(expect(&fitted, 0.7).heap_bytes) ||
        !isfinite(expect_worst(&fitted, 0.7).heap_bytes))
        abort();
}

static void check_reports(FILE *out, recording trace)
{
    analysis *const analysed = analyse(trace);
    for (size_t i = 0; i < analysed->window_count; i++)
        for (side which = PROGRAM; which < SIDES; which++)
            if (!(analysed->mmu[i].least[which] >= 0 && analysed->mmu[i].least[which] <= 1))
                abort();
    print_report(out, analysed);
    print_json(out, report_json(analysed));
    print_page(out, (const analysis *const[]){analysed}, (const char *const[]){"input"}, 1);
    analysis_free(analysed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *const copy = memcpy(allocate(size, 1), data, size);
    FILE *const in = fmemopen(copy, size, "r");
    FILE *const out = fopen("/dev/null", "w");
    mtr_reader reader = mtr_reader_open(in);
    if (reader.state < MTR_READ_EMPTY) {
        const recording trace = recording_read(reader);
        if (trace.reader.offset > size)
            abort();
        check_plan(&trace);
        check_reports(out, trace);
        rewind(in);
        reader = mtr_reader_open(in);
        print_chrome_trace(out, &reader);
    }
    fclose(out);
    fclose(in);
    free(copy);
    return 0;
}

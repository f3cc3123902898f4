#include "cli/commands.h"

#include "base/units.h"
#include "cache/upkeep.h"
#include "cli/bar.h"
#include "cli/say.h"

#include <inttypes.h>
#include <stdio.h>

struct totals {
    uint64_t sources, bytes;
};

static void print_source(void *arg, const struct upkeep_source *source)
{
    struct totals *totals = arg;
    if (!totals->sources++)
        printf("%10s  %10s  %-16s  %s\n", "SIZE", "PINNED", "LAST USE", "SOURCE");
    totals->bytes += source->bytes;
    printf("%10s  %10s  %-16s  %s\n", size_text(source->bytes).text,
           source->pinned_bytes ? size_text(source->pinned_bytes).text : "-",
           shown_time(source->last_use).text, shown(source->location).text);
}

static int list(struct context *context, struct error *err)
{
    struct totals totals = {0};
    int result = upkeep_list(context, print_source, &totals, err);
    const char *folder = context->settings.cache_dir;
    if (result == 0 && totals.sources)
        printf("%s from %s in %s\n", size_text(totals.bytes).text,
               shown_count(totals.sources, "source", "sources").text, shown(folder).text);
    else if (result == 0)
        printf("Nothing is cached in %s%s.\n", shown(folder).text,
               access(folder, F_OK) == 0 ? "" : ", which does not exist");
    return result;
}

static const struct chore {
    const char *name, *doing, *removes;
    int (*run)(struct context *context, struct upkeep_report *out, struct error *err);
} chores[] = {
    {"list", NULL, NULL, NULL},
    {"verify", "Verifying", "damaged ", upkeep_verify},
    {"prune", "Pruning", "", upkeep_prune},
    {"clear", "Clearing", "", upkeep_clear},
};

static int do_chore(const struct chore *chore, struct context *context, struct error *err)
{
    if (!chore->run)
        return list(context, err);
    struct upkeep_report report = {0};
    bar_start_clock(chore->doing);
    int result = chore->run(context, &report, err);
    bar_stop();
    if (result == 0)
        printf("Removed %" PRIu64 " %sentr%s (%s); kept %" PRIu64 " (%s).\n",
               report.removed_entries, chore->removes, report.removed_entries == 1 ? "y" : "ies",
               size_text(report.removed_bytes).text, report.entries, size_text(report.bytes).text);
    return result;
}

static void write_line(void *arg, enum log_level level, const char *line)
{
    (void)arg;
    (void)level;
    say("%s", line);
}

int command_cache(struct options *options)
{
    const char *name = options->operands.items[0];
    options->context->log.write = write_line;
    for (size_t i = 0; i < COUNT_OF(chores); i++) {
        if (strcmp(chores[i].name, name) != 0)
            continue;
        struct error err;
        if (options_finish(options, &err) < 0 || do_chore(&chores[i], options->context, &err) < 0)
            return say_error(&err);
        return 0;
    }
    say("unknown command 'cache %s': choose list, verify, prune or clear", name);
    return ERROR_USAGE;
}

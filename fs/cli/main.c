#include "base/lines.h"
#include "base/spelling.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "mount/rescuer.h"

#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>

static const struct command {
    const char *name, *synopsis, *help;
    int (*run)(struct options *options);
    enum option_use use;
    size_t fewest, most; /* operands */
} commands[] = {
    {"mount", "[mount] [OPTIONS] SOURCE MOUNTPOINT", "mount SOURCE, and return when it is ready",
     command_mount, USE_MOUNT, 2, 2},
    {"unmount", "unmount [--force] MOUNTPOINT", "write back what is pending, and unmount",
     command_unmount, USE_UNMOUNT, 1, 1},
    {"status", "status [--json] [MOUNTPOINT]",
     "show a mount's hit rate, space and errors, or list your mounts", command_status, USE_STATUS,
     0, 1},
    {"warm", "warm [--pin] PATH...", "bring paths inside a mount into the cache", command_warm,
     USE_WARM, 1, SIZE_MAX},
    {"forget", "forget PATH...", "drop paths from the cache, so that they are read anew",
     command_forget, USE_FORGET, 1, SIZE_MAX},
    {"cache", "cache list|verify|prune|clear [--cache-dir DIR]",
     "list, check, trim or empty the whole cache", command_cache, USE_CACHE, 1, 1},
};

static const struct command *find_command(const char *name)
{
    if (strcmp(name, "umount") == 0)
        name = "unmount";
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
    return NULL;
}

static void print_usage(FILE *out)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "%s larder %s\n", i ? "      " : "Usage:", commands[i].synopsis);
}

static void print_help(void)
{
    print_usage(stdout);
    puts("\nShows SOURCE as a directory, and keeps what it reads in a lasting cache.\n"
         "SOURCE is an archive, a folder (whose archives show as directories), an\n"
         "http(s):// URL of a file or a listing, or s3://bucket/prefix.\n\nCommands:");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        printf("  %-10s%s\n", commands[i].name, commands[i].help);
    for (const struct option_spec *spec = option_table; spec->set; spec++) {
        if (spec->heading)
            printf("\n%s:\n", spec->heading);
        int width = spec->letter ? printf("  -%c, ", spec->letter) : printf("  ");
        width += printf("--%s %s", spec->name, spec->value ? spec->value : "");
        printf("%*s%s\n", 26 - width, "", spec->help);
    }
    puts("  -o NAME=VALUE,...       any option, with underscores, and mount options\n"
         "                          such as allow_other, uid, gid and umask\n"
         "\nSizes read 512M, 10G or 1.5GiB; times 0, 500ms, 30s, 5m, 1h or 30d.\n"
         "'man larder' has examples and the exit codes.");
}

/* A first word that is no file, and is nearly a command, was hardly meant as a source. */
static const struct command *find_mistyped(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (spelling_is_near(word, strlen(word), commands[i].name) && access(word, F_OK) != 0)
            return &commands[i];
    return NULL;
}

static int run_command(struct options *options)
{
    struct error err;
    struct string_list *operands = &options->operands;
    const char *first = operands->items[0];
    const struct command *command = find_command(first);
    if (command) {
        lines_drop_first(operands);
    } else if ((command = find_mistyped(first))) {
        say("there is no command or source called '%s': did you mean 'larder %s'?", first,
            command->name);
        return ERROR_USAGE;
    } else {
        command = &commands[0];
    }
    if (options_narrow(options, command->use, &err) < 0)
        return say_error(&err);
    if (operands->count < command->fewest || operands->count > command->most) {
        say("too %s arguments; usage: larder %s",
            operands->count < command->fewest ? "few" : "many", command->synopsis);
        return ERROR_USAGE;
    }
    return command->run(options);
}

static bool only_operand_is(const struct options *options, const char *word)
{
    return options->operands.count == 1 && strcmp(options->operands.items[0], word) == 0;
}

static int run(struct options *options, int count, char **arguments)
{
    struct error err;
    if (options_parse(options, count, arguments, &err) < 0)
        return say_error(&err);
    if (options->help || only_operand_is(options, "help")) {
        print_help();
    } else if (options->version || only_operand_is(options, "version")) {
        puts("larder " LARDER_VERSION);
    } else if (!options->operands.count) {
        print_usage(stderr);
        fputs("'larder --help' explains the commands and their options.\n", stderr);
        return ERROR_USAGE;
    } else {
        return run_command(options);
    }
    return 0;
}

/* A file that took the place of a closed stdout would be printed to, and later replaced. */
static void open_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
            return;
}

/* Left alone, glibc makes eight arenas for each core and moves ever larger blocks into them. Each
 * keeps about the most that it ever held, so a busy mount's memory would creep up. */
static void bound_the_heap(void)
{
    mallopt(M_ARENA_MAX, 3);
    mallopt(M_MMAP_THRESHOLD, 512 * KIB);
    mallopt(M_TRIM_THRESHOLD, 2 * MIB);
}

int main(int argc, char **argv)
{
    if (argc > 0 && strcmp(argv[0], RESCUER_NAME) == 0)
        return rescuer_watch() && argc > 1 ? unmount_if_stale(argv[1]) : 0;
    bound_the_heap();
    open_standard_streams();
    struct options options = {.context = context_create(), .use = USE_COMMANDS};
    if (!options.context) {
        say("out of memory");
        return ERROR_OTHER;
    }
    int code = run(&options, argc ? argc - 1 : 0, argv + (argc > 0));
    options_free(&options);
    context_destroy(options.context);
    if ((fflush(stdout) != 0 || ferror(stdout)) && code == 0) {
        say("cannot write the output: %s", strerror(errno));
        return ERROR_OTHER;
    }
    return code;
}

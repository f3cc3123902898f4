#include "cli/commands.h"
#include "cli/say.h"

#include <fcntl.h>
#include <stdio.h>

static const struct command {
    const char *name, *synopsis;
    int (*run)(struct options *options);
    enum option_use use;
    size_t fewest, most; /* operands */
} commands[] = {
    {"mount", "[mount] [OPTIONS] SOURCE MOUNTPOINT", command_mount, USE_MOUNT, 2, 2},
    {"unmount", "unmount [--force] MOUNTPOINT", command_unmount, USE_UNMOUNT, 1, 1},
    {"status", "status [--json] [MOUNTPOINT]", command_status, USE_STATUS, 0, 1},
    {"warm", "warm [--pin] PATH...", command_warm, USE_WARM, 1, SIZE_MAX},
    {"forget", "forget PATH...", command_forget, USE_FORGET, 1, SIZE_MAX},
    {"cache", "cache list|verify|prune|clear [--cache-dir DIR]", command_cache, USE_CACHE, 1, 1},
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

static void print_help(void)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        printf("%s larder %s\n", i ? "      " : "Usage:", commands[i].synopsis);
    puts("\nShows SOURCE as a directory, and keeps what it reads in a cache. SOURCE is an\n"
         "archive, a folder, an http(s):// URL of a file or a listing, or s3://bucket/prefix.");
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

static int run(const struct command *command, struct options *options, int count, char **arguments)
{
    struct error err;
    if (options_parse(options, count, arguments, &err) < 0)
        return say_error(&err);
    if (options->help) {
        print_help();
    } else if (options->version) {
        puts("larder " LARDER_VERSION);
    } else if (options->operands.count < command->fewest ||
               options->operands.count > command->most) {
        say("usage: larder %s (see 'larder --help')", command->synopsis);
        return ERROR_USAGE;
    } else {
        return command->run(options);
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

int main(int argc, char **argv)
{
    open_standard_streams();
    const struct command *named = argc > 1 ? find_command(argv[1]) : NULL;
    const struct command *command = named ? named : &commands[0];
    struct options options = {.context = context_create(), .use = command->use};
    if (!options.context) {
        say("out of memory");
        return ERROR_OTHER;
    }
    int skipped = named ? 2 : argc > 0;
    int code = run(command, &options, argc - skipped, argv + skipped);
    options_free(&options);
    context_destroy(options.context);
    if ((fflush(stdout) != 0 || ferror(stdout)) && code == 0) {
        say("cannot write the output: %s", strerror(errno));
        return ERROR_OTHER;
    }
    return code;
}

/* The options that mount(8), fstab and other FUSE filesystems have taught people to give. */
#include "base/options_private.h"

#include "base/bytes.h"
#include "base/text.h"
#include "base/units.h"

/* A name that ends in "=" has a value; one that ends in "-" is a prefix. */
static const char *const for_libfuse[] = {
    "allow_other", "allow_root", "exec",        "noexec",       "noatime",    "sync", "async",
    "dirsync",     "context=",   "defcontext=", "rootcontext=", "fscontext=", NULL,
};

static const char *const without_effect[] = {
    /* For mount(8) and systemd. */
    "defaults",
    "auto",
    "noauto",
    "user",
    "user=",
    "users",
    "nouser",
    "owner",
    "noowner",
    "group",
    "nogroup",
    "nofail",
    "_netdev",
    "comment=",
    "helper=",
    "uhelper=",
    "silent",
    "loud",
    "x-",
    "X-",
    /* A mount is always nosuid and nodev, has its permissions checked and keeps no access times. */
    "dev",
    "nodev",
    "suid",
    "nosuid",
    "default_permissions",
    "atime",
    "diratime",
    "nodiratime",
    "relatime",
    "norelatime",
    "strictatime",
    "nostrictatime",
    "lazytime",
    "nolazytime",
    "iversion",
    "noiversion",
    "mand",
    "nomand",
    /* Larder names its mounts, and tunes the kernel's caching, by itself. */
    "fsname=",
    "subtype=",
    "kernel_cache",
    "auto_cache",
    "noauto_cache",
    "use_ino",
    "nonempty",
    "big_writes",
    "intr",
    "clone_fd",
    "entry_timeout=",
    "attr_timeout=",
    "negative_timeout=",
    "max_read=",
    "max_write=",
    "max_readahead=",
    "max_background=",
    "max_threads=",
    "max_idle_threads=",
    "congestion_threshold=",
    "async_read",
    "sync_read",
    "hard_remove",
    "noforget",
    "remember=",
    NULL,
};

static bool is_among(const char *const *names, const char *name, const char *value)
{
    for (; *names; names++) {
        size_t length = strcspn(*names, "=");
        bool has_value = (*names)[length] == '=';
        if ((*names)[length - 1] == '-'
                ? text_starts_with(name, *names)
                : strncmp(name, *names, length) == 0 && !name[length] && has_value == !!value)
            return true;
    }
    return false;
}

static int pass_on(struct settings *settings, const char *name, const char *value,
                   struct error *err)
{
    AUTO_BYTES struct bytes list = {0};
    if (settings->mount_options)
        bytes_printf(&list, "%s,", settings->mount_options);
    bytes_add_text(&list, name);
    if (value) {
        /* The kernel needs the quotes, and libfuse the backslashes. */
        bytes_add_text(&list, "=\"");
        for (; *value; value++)
            bytes_printf(&list, "%s%c", strchr(",\\", *value) ? "\\" : "", *value);
        bytes_add_text(&list, "\"");
    }
    if (list.failed)
        return fail_memory(err);
    free(settings->mount_options);
    settings->mount_options = bytes_take(&list);
    settings->allow_root |= strcmp(name, "allow_root") == 0;
    return 0;
}

static int set_number(const char *value, unsigned base, uint32_t most, uint32_t *out,
                      struct error *err)
{
    uint64_t number;
    if (!value || !parse_number(value, base, most, &number))
        return fail_usage(err, "give %s", base == 8 ? "an octal mask such as 022" : "a numeric id");
    *out = (uint32_t)number;
    return 0;
}

int options_set_generic(struct options *options, const char *name, const char *value,
                        struct error *err)
{
    struct settings *settings = &options->context->settings;
    /* mount(8) passes rw to every filesystem that is not ro, so it cannot mean --rw. */
    if (!value && (strcmp(name, "rw") == 0 || strcmp(name, "ro") == 0)) {
        options->read_only = name[1] == 'o';
        options->bare_rw = !options->read_only;
        return 0;
    }
    options->from_mount_helper |= strcmp(name, "dev") == 0 || strcmp(name, "nodev") == 0;
    if (!value && strcmp(name, "debug") == 0) {
        settings->foreground = settings->verbose = true;
        return 0;
    }
    if (!value && strcmp(name, "auto_unmount") == 0) {
        settings->auto_unmount = true;
        return 0;
    }
    if (strcmp(name, "uid") == 0)
        return set_number(value, 10, UINT32_MAX - 1, &settings->uid, err);
    if (strcmp(name, "gid") == 0)
        return set_number(value, 10, UINT32_MAX - 1, &settings->gid, err);
    if (strcmp(name, "umask") == 0)
        return set_number(value, 8, 0777, &settings->umask, err);
    if (strcmp(name, "remount") == 0)
        return fail_usage(err, "a mount's options cannot change: unmount it and mount it again");
    if (is_among(for_libfuse, name, value))
        return pass_on(settings, name, value, err);
    return is_among(without_effect, name, value) ? 0 : -ENOENT;
}

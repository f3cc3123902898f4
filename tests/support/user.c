#include "support/user.h"

#include "support/harness.h"

#include <sys/mount.h>

static void uncover(void *path)
{
    umount2(path, MNT_DETACH);
}

void cover(const char *path, const char *with)
{
    char *real = shell("realpath -z '%s'", path);
    if (mount(with, real, NULL, MS_BIND | MS_REC, NULL) != 0)
        fail_msg("cannot cover %s: %s", path, strerror(errno));
    defer(uncover, real);
}

void admit_users(void)
{
    need_fuse();
    need_program("setpriv");
    if (!enter_mount_namespace())
        cannot_run("no mount namespace without root: %s", strerror(errno));
    shell(
        "mkdir dev && mount -t tmpfs -o mode=755 none dev && cp -a /dev/{null,urandom,fuse} dev && "
        "chmod 666 dev/fuse");
    cover("/dev", "dev");
}

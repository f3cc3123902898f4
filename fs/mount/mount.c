#include "mount/mount.h"

#include "mount/control.h"
#include "mount/handlers.h"
#include "mount/loop.h"
#include "mount/notifier.h"
#include "mount/prefetch.h"
#include "mount/rescuer.h"
#include "mount/rw.h"
#include "mount/session.h"

static void on_name_changed(void *arg, uint64_t parent, const char *name)
{
    struct mount *mount = arg;
    /* To the view our own writes are news too, and dropping a name cuts off whoever works in it. */
    if (!mount->rw || !writeback_owns(parent))
        notifier_drop_name(mount->notifier, parent, name);
}

static void on_content_changed(void *arg, uint64_t id)
{
    struct mount *mount = arg;
    notifier_drop_content(mount->notifier, id);
}

static int assemble(struct mount *mount, struct error *err)
{
    int result = 0;
    if (mount->context->settings.rw)
        result = rw_create(mount->view, &mount->rw, err);
    else
        writeback_warn_of_leftovers(mount->view);
    if (!result)
        result = session_create(mount, mount->rw ? &writable_handlers : &read_only_handlers, err);
    if (result)
        return result;
    mount->control =
        control_create(mount->view, mount->mountpoint, mount->rw ? &mount->rw->writer : NULL);
    mount->rescuer = rescuer_create(mount->context, mount->session);
    mount->notifier = notifier_create(mount->session, mount->rescuer);
    mount->prefetch = prefetch_create(mount->view, mount->session, mount->rescuer);
    mount->loop = loop_create(mount->session);
    if (!mount->control || !mount->rescuer || !mount->notifier || !mount->prefetch || !mount->loop)
        return fail_memory(err);
    result = session_mount(mount, err);
    if (result)
        return result;
    if (mount->context->settings.auto_unmount)
        rescuer_stand_by(mount->rescuer);
    view_watch(mount->view,
               &(struct view_watcher){on_name_changed, on_content_changed, NULL, mount});
    return loop_start(mount->loop, err);
}

int mount_start(struct view *view, const char *mountpoint, struct mount **out, struct error *err)
{
    struct mount *mount = calloc(1, sizeof *mount);
    if (!mount)
        return fail_memory(err);
    mount->view = view;
    mount->context = view_context(view);
    mount->mountpoint = mount->context->mountpoint = mountpoint;
    int result = assemble(mount, err);
    if (result)
        mount_finish(mount, NULL);
    else
        *out = mount;
    return result;
}

void mount_wait(struct mount *mount)
{
    loop_wait(mount->loop);
}

int mount_finish(struct mount *mount, struct error *err)
{
    /* What talks to the kernel stops first, while the requests that it may wait for are served. */
    if (mount->prefetch)
        prefetch_stop(mount->prefetch);
    if (mount->notifier)
        notifier_stop(mount->notifier);
    bool stopped = !mount->loop || loop_stop(mount->loop);
    if (mount->rescuer)
        rescuer_dismiss(mount->rescuer);
    session_unmount(mount);
    if (!stopped && mount->rw) /* one stuck request must not hold back the other files */
        writeback_flush(mount->rw->writeback, NULL);
    if (!stopped)
        return fail_as(err, ERROR_OTHER, -EBUSY, "a request is stuck in the origin");
    view_watch(mount->view, NULL);
    control_destroy(mount->control);
    int result = rw_finish(mount->rw, err);
    prefetch_destroy(mount->prefetch);
    notifier_destroy(mount->notifier);
    rescuer_destroy(mount->rescuer);
    loop_destroy(mount->loop);
    session_destroy(mount);
    free(mount);
    return result;
}

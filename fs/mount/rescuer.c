#include "mount/rescuer.h"

#include "base/io.h"
#include "base/pool.h"
#include "base/spawn.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>

/* The rescuer's descriptors. */
enum {
    /* Gets a byte to dismiss, and closes when every thread of the daemon is gone. */
    LIFELINE_FD = 3,
    DEVICE_FD,
    ABORT_FD, /* the connection's file in fusectl, if that is mounted */
    FD_COUNT,
};

#define DEATH_SIGNAL SIGUSR1
/* Since Linux 6.9: queues again the requests that were read and not answered. */
#define NOTIFY_RESEND 7
#define RESEND_INTERVAL_MS 50
/* The kernel refuses a read with less room than the largest request. */
#define REQUEST_MAX (16 * MIB + 64 * KIB)
#define REFUSALS_MAX 10000

struct rescuer {
    struct context *context;
    struct fuse_session *session;
    atomic_bool tried;

    pthread_mutex_t lock; /* held while the process starts */
    bool has_thread;      /* under lock */
    pthread_t thread;
    int lifeline, far_end;
};

static void refuse_waiting_requests(int device)
{
    AUTO_FREE struct fuse_in_header *request = malloc(REQUEST_MAX);
    if (!request || fcntl(device, F_SETFL, O_NONBLOCK) != 0)
        return;
    for (int i = 0; i < REFUSALS_MAX && read(device, request, REQUEST_MAX) > 0; i++) {
        struct fuse_out_header reply = {sizeof reply, -ENOTCONN, request->unique};
        io_write(device, &reply, sizeof reply);
    }
}

bool rescuer_watch(void)
{
    sigset_t all, death;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    sigemptyset(&death);
    sigaddset(&death, DEATH_SIGNAL);
    prctl(PR_SET_NAME, RESCUER_NAME);
    prctl(PR_SET_PDEATHSIG, DEATH_SIGNAL);
    struct pollfd news[] = {{LIFELINE_FD, POLLIN, 0}, {signalfd(-1, &death, 0), POLLIN, 0}};
    if (news[1].fd < 0 || io_write(LIFELINE_FD, "", 1) != 0 ||
        TEMP_FAILURE_RETRY(poll(news, COUNT_OF(news), -1)) < 0)
        return false;
    while (!news[0].revents) {
        const struct fuse_out_header resend = {sizeof resend, NOTIFY_RESEND, 0};
        io_write(ABORT_FD, "1", 1);
        io_write(DEVICE_FD, &resend, sizeof resend);
        refuse_waiting_requests(DEVICE_FD);
        poll(news, 1, RESEND_INTERVAL_MS);
    }
    close(DEVICE_FD);
    char dismissal;
    return read(LIFELINE_FD, &dismissal, 1) != 1;
}

struct rescuer *rescuer_create(struct context *context, struct fuse_session *session)
{
    struct rescuer *rescuer = malloc(sizeof *rescuer);
    if (rescuer) {
        *rescuer =
            (struct rescuer){.context = context, .session = session, .lifeline = -1, .far_end = -1};
        pthread_mutex_init(&rescuer->lock, NULL);
    }
    return rescuer;
}

static int start_process(struct rescuer *rescuer, pid_t *pid)
{
    /* Opened now: once the mount is gone, another may take its number. */
    char path[64];
    snprintf(path, sizeof path, "/sys/fs/fuse/connections/%u/abort",
             minor(rescuer->context->mount_device));
    AUTO_CLOSE int aborter = open(path, O_WRONLY | O_CLOEXEC);
    AUTO_CLOSE int lifeline = take_fd(&rescuer->far_end);
    int files[FD_COUNT] = {SPAWN_NO_FILE, SPAWN_NO_FILE, SPAWN_NO_FILE};
    files[LIFELINE_FD] = lifeline;
    files[DEVICE_FD] = fuse_session_fd(rescuer->session);
    files[ABORT_FD] = aborter < 0 ? SPAWN_NO_FILE : aborter;
    const struct context *context = rescuer->context;
    const char *const arguments[] = {
        RESCUER_NAME, context->settings.auto_unmount ? context->mountpoint : NULL, NULL};
    return spawn_apart(
        &(struct spawn){"/proc/self/exe", arguments, (const char *const *)environ, files, FD_COUNT},
        pid);
}

/* The kernel signals the process when this thread ends, which before it only a death can cause. */
static void *keep_process(void *arg)
{
    pid_t pid = 0;
    if (start_process(arg, &pid) == 0)
        TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
    return NULL;
}

static bool start(struct rescuer *rescuer)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return false;
    rescuer->lifeline = ends[0];
    rescuer->far_end = ends[1];
    rescuer->has_thread =
        thread_start(&rescuer->thread, "larder-rescue", keep_process, rescuer) == 0;
    char ready;
    return rescuer->has_thread && TEMP_FAILURE_RETRY(read(rescuer->lifeline, &ready, 1)) == 1;
}

void rescuer_stand_by(struct rescuer *rescuer)
{
    if (rescuer->tried)
        return;
    pthread_mutex_lock(&rescuer->lock);
    if (!rescuer->tried && !start(rescuer))
        log_say(&rescuer->context->log, LEVEL_WARNING,
                "cannot start " RESCUER_NAME
                ", so nothing will clean up after a kill -9 of this mount");
    rescuer->tried = true;
    pthread_mutex_unlock(&rescuer->lock);
}

void rescuer_dismiss(struct rescuer *rescuer)
{
    pthread_mutex_lock(&rescuer->lock);
    if (atomic_exchange(&rescuer->tried, true))
        refuse_waiting_requests(fuse_session_fd(rescuer->session));
    if (rescuer->lifeline >= 0)
        send(rescuer->lifeline, "", 1, MSG_NOSIGNAL);
    close_at(&rescuer->lifeline);
    if (rescuer->has_thread)
        pthread_join(rescuer->thread, NULL);
    rescuer->has_thread = false;
    close_at(&rescuer->far_end);
    pthread_mutex_unlock(&rescuer->lock);
}

void rescuer_destroy(struct rescuer *rescuer)
{
    if (rescuer)
        pthread_mutex_destroy(&rescuer->lock);
    free(rescuer);
}

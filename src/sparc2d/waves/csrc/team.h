/* A few threads that meet at barriers. Each value is computed by one thread, in one order,
   so the number of threads cannot change a result. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

typedef struct Team Team;
typedef void (*Work)(void *context, int member);
typedef struct { Team *team; int index; pthread_t thread; } Member;
struct Team {
    Work work; /* NULL ends the threads */
    void *context;
    atomic_int size, arrived, round;
    Member members[MAX_THREADS];
};

/* Spin, as a phase lasts under a millisecond. Sleep only when the caller is busy elsewhere. */
static void wait_while(atomic_int *word, int value) {
    for (long spins = 0; atomic_load(word) == value; spins++) {
        if (spins > 20000) nanosleep(&(struct timespec){.tv_nsec = 500000}, NULL);
        else if (spins > 200) sched_yield();
#ifdef __x86_64__
        _mm_pause();
#endif
    }
}

static void barrier(Team *team) {
    int round = atomic_load(&team->round);
    if (atomic_fetch_add(&team->arrived, 1) + 1 < team->size) {
        wait_while(&team->round, round);
    } else {
        atomic_store(&team->arrived, 0);
        atomic_fetch_add(&team->round, 1);
    }
}

/* Run one thread's share of the work, with denormals flushed to zero: evanescent tails underflow,
   and denormal arithmetic is a hundred times slower. */
static void do_share(Team *team, int member) {
#ifdef __x86_64__
    unsigned flags = _mm_getcsr();
    _mm_setcsr(flags | 0x8040);
#endif
    team->work(team->context, member);
#ifdef __x86_64__
    _mm_setcsr(flags);
#endif
    barrier(team);
}

static void *member_main(void *argument) {
    const Member *member = argument;
    Team *team = member->team;
    wait_while(&team->size, 0);
    for (barrier(team); team->work; barrier(team)) do_share(team, member->index);
    return NULL;
}

/* Start a team of up to `wanted` threads, the caller included, as far as the system grants them. */
static void start_team(Team *team, void *context, int wanted) {
    int size = 1;
    team->context = context;
    for (; size < wanted; size++) {
        Member *member = team->members + size;
        member->team = team, member->index = size;
        if (pthread_create(&member->thread, NULL, member_main, member)) break;
    }
    atomic_store(&team->size, size);
}

/* Start the other threads on the work at once. The caller joins them with do_share. */
static void send_team(Team *team, Work work) {
    team->work = work;
    barrier(team);
}

static void run_team(Team *team, Work work) {
    send_team(team, work);
    do_share(team, 0);
}

static void end_team(Team *team) {
    send_team(team, NULL);
    for (int i = 1; i < team->size; i++) pthread_join(team->members[i].thread, NULL);
}

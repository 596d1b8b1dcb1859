/* A few threads that meet at barriers. Each value is computed by one thread, in one order,
   so the number of threads cannot change a result. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

typedef struct Team Team;
typedef void (*Work)(void *context, Team *team, int member);
struct Team {
    Work work;
    void *context;
    atomic_int size, arrived, round;
};
typedef struct { Team *team; int index; } Member;

static void wait_while(atomic_int *word, int value) {
    /* A phase lasts well under a millisecond: sleeping would cost more than spinning. */
    for (long spins = 0; atomic_load(word) == value; spins++) {
        if (spins > 200) sched_yield();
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

/* Evanescent tails underflow, and denormal arithmetic is a hundred times slower. */
static void *member_main(void *argument) {
    Member *member = argument;
    wait_while(&member->team->size, 0);
#ifdef __x86_64__
    unsigned flags = _mm_getcsr();
    _mm_setcsr(flags | 0x8040);
#endif
    member->team->work(member->team->context, member->team, member->index);
#ifdef __x86_64__
    _mm_setcsr(flags);
#endif
    return NULL;
}

/* Runs `work` on as many of `wanted` threads as the system grants. */
static void run_team(Work work, void *context, int wanted) {
    Team team = {work, context, 0, 0, 0};
    pthread_t threads[MAX_THREADS];
    Member members[MAX_THREADS] = {{&team, 0}};
    int size = 1;
    for (; size < wanted; size++) {
        members[size] = (Member){&team, size};
        if (pthread_create(&threads[size], NULL, member_main, &members[size])) break;
    }
    atomic_store(&team.size, size);
    member_main(&members[0]);
    for (int i = 1; i < size; i++) pthread_join(threads[i], NULL);
}

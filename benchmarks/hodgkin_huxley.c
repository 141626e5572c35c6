/* The baseline for the simulator: Heun steps of the `hodgkin-huxley` example, in a loop that the compiler
   vectorises. It draws its own normal numbers, but has no step control and stores nothing. */
#include <math.h>
#include <stdint.h>

#define PATHS 256

typedef struct { double v, m, h, n; } State;

static inline State drift(State x) {
    double am = 0.1 * (x.v + 40) / (1 - exp(-(x.v + 40) / 10)), bm = 4 * exp(-(x.v + 65) / 18);
    double ah = 0.07 * exp(-(x.v + 65) / 20), bh = 1 / (1 + exp(-(x.v + 35) / 10));
    double an = 0.01 * (x.v + 55) / (1 - exp(-(x.v + 55) / 10)), bn = 0.125 * exp(-(x.v + 65) / 80);
    double sodium = 120 * x.m * x.m * x.m * x.h * (x.v - 50), potassium = 36 * x.n * x.n * x.n * x.n * (x.v + 77);
    return (State){15 - sodium - potassium - 0.3 * (x.v + 54.4), am * (1 - x.m) - bm * x.m,
                   ah * (1 - x.h) - bh * x.h, an * (1 - x.n) - bn * x.n};
}

static inline double uniform(uint64_t counter) {
    uint64_t z = counter * 0x9E3779B97F4A7C15u;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    union { uint64_t bits; double value; } from_1_to_2 = {(z ^ (z >> 31)) >> 12 | 0x3FF0000000000000u};
    return 2 - from_1_to_2.value;
}

/* Returns the mean voltage at the end. */
double run(int steps, double dt) {
    double v[PATHS], m[PATHS], h[PATHS], n[PATHS], kick[PATHS], total = 0;
    for (int i = 0; i < PATHS; i++) v[i] = -50, m[i] = 0.1, h[i] = 0.5, n[i] = 0.35;
    for (uint64_t step = 0; step < steps; step++) {
        for (int i = 0; i < PATHS; i++) kick[i] = uniform(step * PATHS + i + 1);
        for (int i = 0; i < PATHS / 2; i++) {
            double radius = sqrt(-2 * dt * log(kick[i])), angle = 2 * M_PI * kick[i + PATHS / 2];
            kick[i] = radius * cos(angle), kick[i + PATHS / 2] = radius * cos(angle - M_PI / 2);
        }
        for (int i = 0; i < PATHS; i++) {
            State x = {v[i], m[i], h[i], n[i]}, f = drift(x);
            State g = drift((State){x.v + dt * f.v + kick[i], x.m + dt * f.m, x.h + dt * f.h, x.n + dt * f.n});
            v[i] += dt / 2 * (f.v + g.v) + kick[i];
            m[i] += dt / 2 * (f.m + g.m);
            h[i] += dt / 2 * (f.h + g.h);
            n[i] += dt / 2 * (f.n + g.n);
        }
    }
    for (int i = 0; i < PATHS; i++) total += v[i];
    return total / PATHS;
}

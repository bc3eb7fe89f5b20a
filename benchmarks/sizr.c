/* The ABC report's model by Euler's method: 25 days in steps of 0.05, one run at a time. */

static double floored(double x) { return x < 0 ? 0 : x; }

void sizr(const double *p, double *humans, double *zombies) {
    double delta = p[0], zeta = p[1], beta = p[2], alpha = p[3], births = p[4], rho = p[5];
    double s = 499, i = 0, z = 1, r = 0, dt = 0.05;
    for (int day = 0; day < 25; day++) {
        for (int step = 0; step < 20; step++) {
            double bite = beta * s * z, kill = alpha * s * z;
            double ds = births * s - bite - delta * s, di = bite - rho * i - delta * i;
            double dz = rho * i + zeta * r - kill, dr = delta * (s + i) + kill - zeta * r;
            s = floored(s + dt * ds), i = floored(i + dt * di);
            z = floored(z + dt * dz), r = floored(r + dt * dr);
        }
        humans[day] = s, zombies[day] = z;
    }
}

void sizr_batch(long runs, const double *p, double *counts) {
    for (long run = 0; run < runs; run++)
        sizr(p + 6 * run, counts + 50 * run, counts + 50 * run + 25);
}

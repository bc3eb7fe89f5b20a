/* The baseline for the map: Zombie Sim's scheme, written plainly. People are sorted into patches
   of 1/6 degree. A contact picks a patch by a search of cumulative weights, then a person in it,
   and is accepted by the kernel at the haversine distance over the patch's bound. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

static uint64_t state = 88172645463325252ull;

static double uniform(void) {
    state ^= state << 13, state ^= state >> 7, state ^= state << 17;
    return (state >> 11) * 0x1p-53;
}

static double haversine(double lon1, double lat1, double lon2, double lat2) {
    double r = M_PI / 180, north = sin((lat2 - lat1) * r / 2), east = sin((lon2 - lon1) * r / 2);
    return 2 * 6371 * asin(sqrt(north * north + cos(lat1 * r) * cos(lat2 * r) * east * east));
}

static double kernel(double km, const double *k) {
    return km > k[2] ? 0 : 1 / (1 + pow(km / k[0], k[1]));
}

void tabulate(long patches, const double *west, const double *south, const long *first,
              const double *k, double *bounds, double *cumulative) {
    for (long i = 0; i < patches; i++) {
        double total = 0, side = 1.0 / 6;
        for (long j = 0; j < patches; j++) {
            double east = fmax(0, fabs(west[i] - west[j]) - side);
            double north = fmax(0, fabs(south[i] - south[j]) - side);
            double top = fmax(south[i], south[j]) + side;
            bounds[i * patches + j] = kernel(haversine(0, top, east, top - north), k);
            total += bounds[i * patches + j] * (first[j + 1] - first[j]);
            cumulative[i * patches + j] = total;
        }
    }
}

/* Returns how many were infected. Each makes a Poisson number of contacts with mean r0. */
long epidemic(long people, const float *lon, const float *lat, const int *patch_of, long patches,
              const long *first, const double *k, const double *bounds, const double *cumulative,
              double r0, long seeds) {
    char *infected = calloc(people, 1);
    int *queue = malloc(people * sizeof *queue);
    long count = 0;
    while (count < seeds) {
        long seed = uniform() * people;
        if (!infected[seed]) infected[seed] = 1, queue[count++] = seed;
    }
    for (long next = 0; next < count; next++) {
        long person = queue[next], row = patch_of[person] * patches, other, low;
        for (double left = uniform(); left > exp(-r0); left *= uniform()) {
            do {
                double mark = uniform() * cumulative[row + patches - 1];
                low = 0;
                for (long high = patches - 1; low < high;) {
                    long middle = (low + high) / 2;
                    if (cumulative[row + middle] <= mark) low = middle + 1; else high = middle;
                }
                other = first[low] + uniform() * (first[low + 1] - first[low]);
            } while (other == person || uniform() * bounds[row + low] >=
                     kernel(haversine(lon[person], lat[person], lon[other], lat[other]), k));
            if (!infected[other]) infected[other] = 1, queue[count++] = other;
        }
    }
    free(infected), free(queue);
    return count;
}

// The Gibbs sampler of the conjugate AR(1) as a plain loop, with xoshiro256++, polar normals and
// Marsaglia-Tsang gammas. With `rescan` it sums the squared residuals anew in each sweep.
#include <math.h>
#include <stdint.h>

static uint64_t s[4] = {0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb, 1};

static uint64_t rotate(uint64_t x, int k) { return x << k | x >> (64 - k); }

static double uniform(void) {
    uint64_t bits = rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= shifted;
    s[3] = rotate(s[3], 45);
    return ((bits >> 11) + 0.5) * 0x1p-53;
}

static double normal(void) {
    static double spare;
    static int has_spare;
    if (has_spare) return has_spare = 0, spare;
    double u, v, square;
    do u = 2 * uniform() - 1, v = 2 * uniform() - 1, square = u * u + v * v;
    while (square >= 1);
    double factor = sqrt(-2 * log(square) / square);
    return has_spare = 1, spare = v * factor, u * factor;
}

static double standard_gamma(double shape) {
    for (double d = shape - 1.0 / 3, c = 1 / sqrt(9 * d);;) {
        double x = normal(), w = 1 + c * x, v = w * w * w, u = uniform();
        if (w > 0 && (u < 1 - 0.0331 * x * x * x * x || log(u) < x * x / 2 + d * (1 - v + log(v))))
            return d * v;
    }
}

// The prior is phi ~ N(0, 4 sigma2) and sigma2 ~ InverseGamma(1, 1). `draws` is (chain, sweep, 2).
void gibbs(const double *y, int length, int chains, int sweeps, int rescan, double *draws) {
    double xx = 0, xy = 0, yy = 0;
    for (int t = 1; t < length; t++)
        xx += y[t - 1] * y[t - 1], xy += y[t - 1] * y[t], yy += y[t] * y[t];
    for (int chain = 0; chain < chains; chain++) {
        double sigma2 = 1;
        for (int sweep = 0; sweep < sweeps; sweep++) {
            double phi = xy / (xx + 0.25) + sqrt(sigma2 / (xx + 0.25)) * normal();
            double squares = rescan ? 0 : yy - 2 * phi * xy + phi * phi * xx;
            for (int t = 1; rescan && t < length; t++)
                squares += (y[t] - phi * y[t - 1]) * (y[t] - phi * y[t - 1]);
            sigma2 = (1 + (squares + phi * phi / 4) / 2) / standard_gamma(1 + length / 2.0);
            *draws++ = phi, *draws++ = sigma2;
        }
    }
}

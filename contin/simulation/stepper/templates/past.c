/* jitcdde passes anchors by value, which copies every state for each delayed term. This passes a pointer. */

static double past_value(double const time, unsigned int const i, anchor const * const left)
{
    anchor const * const right = left->next;
    double const width = right->time - left->time;
    double const x = (time - left->time) / width;
    double const rise = right->state[i] - left->state[i];
    double const bend = (1 - x) * (width * left->diff[i] - rise) - x * (width * right->diff[i] - rise);
    return left->state[i] + x * (rise + (1 - x) * bend);
}

#undef past_y
#define past_y(time, i, left) past_value(time, i, &(left))


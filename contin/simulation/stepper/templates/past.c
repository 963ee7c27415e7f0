/* jitcdde passes anchors by value, which copies every state for each delayed term. These use pointers: the
   anchor helper number i is the cursor anchor_mem[i]. So anchors(t) may stand only as a helper of its own. */

static void seek(anchor ** const cursor, double const time)
{
    anchor * left = *cursor;
    while (left->time > time && left->previous)
        left = left->previous;
    while (left->next->time < time && left->next->next)
        left = left->next;
    *cursor = left;
}

static double past_value(double const time, unsigned int const i, anchor const * const left)
{
    anchor const * const right = left->next;
    double const width = right->time - left->time;
    double const x = (time - left->time) / width;
    double const rise = right->state[i] - left->state[i];
    double const bend = (1 - x) * (width * left->diff[i] - rise) - x * (width * right->diff[i] - rise);
    return left->state[i] + x * (rise + (1 - x) * bend);
}

static double past_slope(double const time, unsigned int const i, anchor const * const left)
{
    anchor const * const right = left->next;
    double const width = right->time - left->time;
    double const x = (time - left->time) / width;
    double const ends = (1 - x) * left->diff[i] + x * right->diff[i];
    double const excess = (right->state[i] - left->state[i]) / width - (left->diff[i] + right->diff[i]) / 2;
    /* The excess is the third derivative's share. In a very short step it is rounding, which must not echo. */
    double const rounding = 4e-16 * fabs(left->state[i]) / width;
    return ends + 6 * x * (1 - x) * (fabs(excess) > rounding ? excess : 0);
}

#undef past_dy
#define past_dy(time, i, left) past_slope(time, i, &(left))
#undef anchors
#undef get_f_anchor_helper
#undef past_y
#define anchors(time) (time)
#define set_f_anchor_helper(i, time) seek(self->anchor_mem + (i), time)
#define get_f_anchor_helper(i) (*self->anchor_mem[i])
#define past_y(time, i, left) past_value(time, i, &(left))

/* What switches.watched lists, as of the last evaluation of the equations. C has no empty arrays. */
static double watched[CONTIN_WATCHED + 1];
#define watch(i, value) (watched[i] = (value))


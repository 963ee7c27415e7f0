/* steps.py in C, added to jitcdde's stepper as the method take_steps. The constants come from there. */

static double ulp(double const x)
{
    return nextafter(fabs(x), INFINITY) - fabs(x);
}

/* The number or truth value that one of jitcdde's methods returned. */
static double value_of(PyObject * const result)
{
    double const value = result ? PyFloat_AsDouble(result) : NAN;
    Py_XDECREF(result);
    return value;
}

static void try_step(dde_integrator * const self, double const step)
{
    PyObject * const arguments = Py_BuildValue("(d)", step);
    Py_XDECREF(arguments ? get_next_step(self, arguments) : NULL);
    Py_XDECREF(arguments);
}

static double step_error(dde_integrator * const self, double step, double shortest_delay, PyObject * tolerances)
{
    try_step(self, step);
    if (step <= shortest_delay)
        return value_of(get_p(self, tolerances));
    for (int iteration = 0; iteration < CONTIN_ITERATIONS; iteration++) {
        try_step(self, step);
        if (value_of(check_new_y_diff(self, tolerances)))
            return value_of(get_p(self, tolerances));
    }
    return 1 / CONTIN_MOST_SHRINKING;
}

static void watch_at(dde_integrator * const self, double const time, double * const state, double * const values)
{
    static double unused[sizeof self->error / sizeof(double)];
    eval_f(self, time, state, unused);
    memcpy(values, watched, sizeof watched);
}

/* The Hermite cubic halfway through the step just tried. */
static double halfway(anchor const * const before, npy_intp const i, double const step)
{
    anchor const * const after = before->next;
    return (before->state[i] + after->state[i]) / 2 + step * (before->diff[i] - after->diff[i]) / 8;
}

static double allowed_by_switches(double const * const before, double const * middle, double const * after)
{
    double allowed = CONTIN_MOST_GROWTH;
    for (int i = 0; i < CONTIN_WATCHED; i += 2) {
        double const first = before[i], last = after[i], blur = fmax(before[i + 1], after[i + 1]);
        double const nearest = fmin(fabs(first), fabs(last)), change = fabs(last - first);
        double const bow = fabs(middle[i] - (first + last) / 2) / (CONTIN_MOST_BOW * (change + nearest) + blur);
        if (!isnan(bow))
            allowed = fmin(allowed, bow > 1 ? 0.5 : fmax(1, CONTIN_SAFETY / sqrt(bow)));
        if ((first > 0) != (last > 0) && nearest > blur)
            allowed = fmin(allowed, fabs(first) / change);
    }
    return allowed;
}

static int is_crossing(double const * const before, double const * const after, double time, double step)
{
    for (int i = 0; i < CONTIN_WATCHED && step <= CONTIN_CROSSING_STEP * ulp(time); i += 2)
        if (before[i] != after[i] && fabs(before[i]) + fabs(after[i]) <= before[i + 1])
            return 1;
    return 0;
}

static PyObject * take_steps(dde_integrator * const self, PyObject * arguments)
{
    PyArrayObject * times, * samples;
    double end, step, max_step, shortest_delay, atol, rtol;
    if (!PyArg_ParseTuple(arguments, "O!O!dddddd", &PyArray_Type, &times, &PyArray_Type, &samples,
                          &end, &step, &max_step, &shortest_delay, &atol, &rtol))
        return NULL;
    PyObject * const tolerances = Py_BuildValue("dd", atol, rtol);
    if (!tolerances)
        return NULL;
    npy_intp const size = PyArray_DIM(samples, 1);
    Py_ssize_t count = 0;
    int stuck = 0;
    static double at_start[CONTIN_WATCHED + 1], at_middle[CONTIN_WATCHED + 1], at_end[CONTIN_WATCHED + 1];
    static double middle[sizeof self->error / sizeof(double)];
    if (CONTIN_WATCHED)
        watch_at(self, self->current->time, self->current->state, at_start);
    for (npy_intp attempt = 0; attempt < PyArray_DIM(times, 0); attempt++) {
        anchor const * const before = self->current;
        if (before->time + step > end)
            step = fmax(end - before->time, ulp(before->time));
        double const error = step_error(self, step, shortest_delay, tolerances);
        double const shortest = CONTIN_SHORTEST_STEP * ulp(before->time);
        anchor const * const after = self->last_anchor;
        double factor = error ? CONTIN_SAFETY / cbrt(error) : CONTIN_MOST_GROWTH;
        memcpy(at_end, watched, sizeof watched);  /* a step's last evaluation is at its end */
        if (error <= 1 && CONTIN_WATCHED) {
            for (npy_intp i = 0; i < size; i++)
                middle[i] = halfway(before, i, step);
            watch_at(self, before->time + step / 2, middle, at_middle);
            double const allowed = allowed_by_switches(at_start, at_middle, at_end);
            if (allowed < 1 && step > shortest) {
                step = fmax(shortest, fmin(step * allowed, step - ulp(before->time)));
                continue;
            }
            factor = fmin(factor, fmax(allowed, 1));
        } else if (!(error <= 1)) {
            if (step > shortest && !is_crossing(at_start, at_end, before->time, step)) {
                step = fmax(shortest, step * fmax(CONTIN_MOST_SHRINKING, factor));
                continue;
            }
            stuck = !(error < CONTIN_OVERFLOW);
            for (npy_intp i = 0; i < size; i++)
                stuck |= !(fabs(after->state[i]) < CONTIN_OVERFLOW);
            if (stuck)
                break;
            factor = 1;
        }
        Py_DECREF(accept_step(self));
        for (npy_intp i = 0; i < size; i++) {
            *(double *) PyArray_GETPTR2(samples, 2 * count, i) = halfway(before, i, step);
            *(double *) PyArray_GETPTR2(samples, 2 * count + 1, i) = after->state[i];
        }
        *(double *) PyArray_GETPTR1(times, count) = after->time;
        memcpy(at_start, at_end, sizeof at_end);
        count++;
        if (after->time >= end)
            break;
        step = fmin(max_step, fmax(shortest, step * fmin(CONTIN_MOST_GROWTH, factor)));
    }
    /* A look at a step's middle, or a rejected step with a state-dependent delay, leaves the cursors behind,
       on anchors that `forget` is about to free. */
    watch_at(self, self->current->time, self->current->state, at_start);
    Py_DECREF(tolerances);
    return PyErr_Occurred() ? NULL : Py_BuildValue("ndN", count, step, PyBool_FromLong(stuck));
}


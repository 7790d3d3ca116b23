"""Multiple-model estimation with a bank of extended Kalman filters.

Each filter is a hypothesis about the sender and the link. The *leader* gives the estimate, and the
others, its *rivals*, see the same samples and replace it if they predict them better.

    layout.py, hypothesis.py, bank.py               the state
    filter.py, measurement.py, process_noise.py     one filter
    variants.py, fresh_starts.py, trials.py         the kinds of rival
    scheduling.py, selection.py                     which rivals run, and which filter leads
    misfit.py, error_bar.py, diagnosis.py           what is reported beside the estimate
    loop.py, estimator.py                           the loop over samples, and its class

As in receiver/model/plan.py, a *window* is one period of the signal, a *tick* is a sixteenth of
that, and an *amplitude* is the signal's standard deviation.
"""

"""Rival extended Kalman filters, each a hypothesis about the sender and the link.

hypothesis.py, filter.py, measurement.py, tuning.py    one filter
variants.py, scouts.py, trials.py                      where rivals come from
contest.py, effort.py                                  which one leads, and how many run
error_bar.py, diagnosis.py                             what is reported beside the estimate
loop.py, estimator.py                                  the loop over samples, and its class
"""

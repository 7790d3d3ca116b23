"""The paper's receiver: an observer whose coupling γ a law adapts.

equations.py, observer.py, plan.py       the paper's equations, and their units
gauss_newton.py, bursts.py               parameters, phases and gain; damping of error bursts
fault_detection.py, jumps.py, stall.py   signs of a faulty link, and why a search has stalled
link_model.py                            the Kalman estimator, which then cleans the input
error_bar.py                             sigma
loop.py, review.py, estimator.py         each sample; each tick and window; the class
"""

"""The extended Kalman filter (EKF), and the covariance analysis that predicts footprints and orbit errors.

docs/navigation.md gives the equations. `estimator.Estimator` is the place to start reading.
"""

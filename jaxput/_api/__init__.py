"""Entry points: conversion, validation, limit cases, choice of solver and batching."""

"""From states to mean elements: conversion, fits, forecasts and passes."""
